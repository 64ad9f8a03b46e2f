import type { Box } from '../../src/formats/format.js';
import { histogramEdges } from '../../src/messages/histogram.js';
import { wholeOf } from '../../src/messages/tensor-boxes.js';
import type { Pass, Producer, ProducerOf } from '../../src/messages/tensor-pass.js';
import type { BuiltinContext } from '../compute/bound-kernel.js';
import { itemsAt } from '../simd/memory.js';
import { copyResult, type KernelResult, runKernel } from './chunk-kernel.js';
import { fillProduct } from './product.js';
import { ArrayReader } from './read-array.js';
import { fillConcat, fillField, fillOverlay, fillReshape, fillView } from './rearrange.js';
import { fillShuffle } from './shuffle.js';
import { fillSweep } from './sweep.js';
import { fillTake } from './take.js';
import { Scratch, type Task } from './task.js';

/** One task's memory and open files. The planner's src/tensor/estimate.ts knows what each kind of producer takes. */
export class RunningTask implements Task {
  readonly pass: Pass;
  readonly scratch: Scratch;
  readonly context: BuiltinContext<Pass>;
  readonly #arrays = new ArrayReader(this);
  /** A task is one chunk of each of its kernels, which therefore run once. */
  readonly #results = new Map<Producer, KernelResult>();

  constructor(context: BuiltinContext<Pass>) {
    this.context = context;
    this.pass = context.args;
    this.scratch = new Scratch(this.pass.scratchBytes);
  }

  assertRunning(): void {
    if (this.context.files.isCancelled()) throw new Error('The run was stopped.');
  }

  async fill(producer: Producer, box: Box, address: number): Promise<void> {
    this.assertRunning();
    const { top } = this.scratch;
    await this.#dispatch(producer, box, address);
    this.scratch.top = top;
  }

  close(): Promise<void> {
    this.scratch.close();
    return this.#arrays.close();
  }

  #dispatch(producer: Producer, box: Box, address: number): Promise<void> | void {
    switch (producer.kind) {
      case 'array':
        return this.#arrays.fill(producer, box, address);
      case 'sweep':
        return fillSweep(this, producer, box, address);
      case 'product':
        return fillProduct(this, producer, box, address);
      case 'view':
        return fillView(this, producer, box, address);
      case 'take':
        return fillTake(this, producer, box, address);
      case 'reshape':
        return fillReshape(this, producer, box, address);
      case 'concat':
        return fillConcat(this, producer, box, address);
      case 'overlay':
        return fillOverlay(this, producer, box, address);
      case 'field':
        return fillField(this, producer, box, address);
      case 'kernel':
        return this.#fillKernel(producer, box, address);
      case 'shuffle':
        return fillShuffle(producer, box, address);
      case 'edges':
        return this.#fillEdges(producer, box, address);
    }
  }

  async #fillKernel(kernel: ProducerOf<'kernel'>, box: Box, address: number): Promise<void> {
    const result = this.#results.get(kernel) ?? (await runKernel(this, kernel, box));
    this.#results.set(kernel, result);
    copyResult(this, kernel, result, box, address);
  }

  async #fillEdges({ of, shape, inputs }: ProducerOf<'edges'>, box: Box, address: number): Promise<void> {
    const bounds = this.scratch.take(16);
    for (const [n, input] of inputs.entries()) await this.fill(input, wholeOf([]), bounds + 8 * n);
    const [low, high] = itemsAt('float64', bounds, 2);
    const { dtype, data } = histogramEdges(of, shape[0] - 1, [low, high], true);
    itemsAt(dtype, address, box.shape[0]).set(data.subarray(box.start[0], box.start[0] + box.shape[0]));
  }
}
