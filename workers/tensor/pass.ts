// The kernels of a tensor's pass: `run` computes one task, and `combine` joins the results of two.
import type { Box } from '../../src/formats/format.js';
import type { FileRef } from '../../src/messages/tasks.js';
import { ALIGNMENT, boxAt, boxesOf, gridOf, resultBox, without } from '../../src/messages/tensor-boxes.js';
import type { Part, Pass, ProducerOf, Sink } from '../../src/messages/tensor-pass.js';
import { lengthOf, type Shape } from '../../src/shapes/shape.js';
import { closing } from '../../src/storage/small-files.js';
import { dtypeNamed } from '../../src/values/dtypes.js';
import { type Packed, pack } from '../../src/values/packed.js';
import { type BuiltinContext, Written } from '../compute/bound-kernel.js';
import { ElementWriter } from '../elements/write-element.js';
import { bytesAt } from '../simd/memory.js';
import { RunningTask } from './fill.js';
import { addProducts } from './product.js';
import { finishState, mergeStates, startState } from './states.js';
import { Sweeper } from './sweep.js';
import { copy, dense, Scratch, type Task, tilesOf, within } from './task.js';

/** A box of a result, in WebAssembly memory until the next one is asked for. */
interface Ready {
  box: Box;
  bytes: Uint8Array;
}

/** Computes the n-th task of a pass, and delivers its results. */
export function run(index: number, context: BuiltinContext<Pass>): Promise<unknown> {
  const task = new RunningTask(context);
  return closing(deliver(task, boxAt(task.pass.region, task.pass.task, index)), () => task.close());
}

/** Joins the parts of two runs of tasks. States for one box are merged, and finished once none is missing. */
export function combine(left: Part[], right: Part[], { args: pass }: BuiltinContext<Pass>): Part[] {
  const keyOf = ({ sink, box }: Part): string => `${sink} ${box.start}`;
  const open = new Map(left.filter((part) => part.missing > 0).map((part) => [keyOf(part), part]));
  for (const part of right) {
    const earlier = part.missing > 0 && open.get(keyOf(part));
    if (earlier) merge(pass, earlier, part);
    else left.push(part);
  }
  return left;
}

function merge(pass: Pass, into: Part, from: Part): void {
  const sink = sinksOf(pass)[into.sink];
  const { length } = into.bytes;
  const count = length / sink.stateBytes;
  const scratch = new Scratch(3 * (length + ALIGNMENT));
  try {
    const [a, b] = [into, from].map(({ bytes }) => {
      const address = scratch.take(length);
      bytesAt(address, length).set(bytes);
      return address;
    });
    mergeStates(sink, a, b, count);
    into.missing -= tasksFor(pass, sink) - from.missing;
    if (into.missing > 0) into.bytes.set(bytesAt(a, length));
    else into.bytes = bytesAt(finishState(sink, a, count, scratch), count * sink.resultBytes).slice();
  } finally {
    scratch.close();
  }
}

function sinksOf({ root }: Pass): Sink[] {
  return (root as ProducerOf<'sweep' | 'product'>).sinks;
}

/** How many tasks add to each box of a sink's result. */
function tasksFor({ region, task }: Pass, { axes }: Sink): number {
  const grid = gridOf(region.shape, task);
  return lengthOf(axes.map((axis) => grid[axis]));
}

async function deliver(task: Task, box: Box): Promise<unknown> {
  const { root, hasSinks, delivery } = task.pass;
  const size = lengthOf(box.shape) * root.itemBytes;
  const kept = (length: number): Uint8Array => new Uint8Array(task.context.allocate(length));
  if (hasSinks) {
    const parts = await sinkParts(task, box);
    const total = parts.reduce((sum, { bytes }) => sum + bytes.length, 0);
    if (delivery.kind === 'bytes') return store(task, new Uint8Array(0), total, parts);
    return parts.map((part) => {
      const bytes = kept(part.bytes.length);
      bytes.set(part.bytes);
      return { ...part, bytes };
    });
  }
  if (delivery.kind === 'bytes') {
    return store(
      task,
      new Uint8Array(0),
      size,
      delivery.pieces ? pieces(task, box, delivery.pieces) : tiles(task, box),
    );
  }
  if (delivery.kind === 'block') {
    const data = new (dtypeNamed(root.dtype).Data)(new ArrayBuffer(0));
    return store(task, { dtype: root.dtype, shape: [...box.shape], data }, size, tiles(task, box));
  }
  if (delivery.kind === 'file') {
    const { writeBox } = await import('../formats/write-box.js');
    const { target } = delivery;
    for await (const ready of target.chunks ? [await whole(task, box)] : tiles(task, box))
      await writeBox(target, ready.box, ready.bytes);
    return null;
  }
  const bytes = kept(size);
  let filled = 0;
  for await (const tile of tiles(task, box)) {
    bytes.set(tile.bytes, filled);
    filled += tile.bytes.length;
  }
  return [{ sink: 0, box, missing: 0, bytes }] satisfies Part[];
}

/** Writes the task's element as it is computed. `empty` is the value with no numbers in its buffer. */
async function store(
  { context }: Task,
  empty: unknown,
  size: number,
  contents: AsyncIterable<Ready> | Ready[],
): Promise<Written> {
  const {
    types,
    parts: [, ...rest],
    encoded,
  }: Packed = pack(empty);
  const lengths = [size, ...rest.map((part) => part.length)];
  const writer = new ElementWriter(context.files.target as FileRef, { types, lengths, encoded });
  try {
    for await (const { bytes } of contents) await writer.write([bytes]);
  } catch (error) {
    await writer.abandon();
    throw error;
  }
  return new Written(await writer.finish(rest));
}

/** Computes a box one tile at a time, in row-major order. */
async function* tiles(task: Task, box: Box): AsyncGenerator<Ready> {
  const { root, tileItems } = task.pass;
  const address = task.scratch.take(Math.min(tileItems, lengthOf(box.shape)) * root.itemBytes);
  // One sweeper for all the tiles loads a broadcast operand once.
  const sweeper = root.kind === 'sweep' && root.sinks[0].kind === 'copy' && (await Sweeper.start(task, root));
  for (const tile of sweeper ? sweeper.tilesOf(box) : tilesOf(task, box)) {
    await (sweeper ? sweeper.run(tile, [address]) : task.fill(root, tile, address));
    yield { box: tile, bytes: bytesAt(address, lengthOf(tile.shape) * root.itemBytes) };
  }
}

/** Computes all of a box. */
async function whole(task: Task, box: Box): Promise<Ready> {
  const size = lengthOf(box.shape) * task.pass.root.itemBytes;
  const address = task.scratch.take(size);
  await task.fill(task.pass.root, box, address);
  return { box, bytes: bytesAt(address, size) };
}

/** Computes all of a box, and gives it as pieces of a shape, several at a time. */
async function* pieces(task: Task, box: Box, shape: Shape): AsyncGenerator<Ready> {
  const {
    root: { itemBytes },
    tileItems,
  } = task.pass;
  const all = dense((await whole(task, box)).bytes.byteOffset, box);
  const room = Math.min(tileItems, lengthOf(box.shape)) * itemBytes;
  const address = task.scratch.take(room);
  let filled = 0;
  for (const piece of boxesOf(box, shape)) {
    for (const tile of tilesOf(task, piece)) {
      const size = lengthOf(tile.shape) * itemBytes;
      if (filled + size > room) {
        yield { box, bytes: bytesAt(address, filled) };
        filled = 0;
      }
      copy(within(all, box, tile, itemBytes), dense(address + filled, tile), tile.shape, itemBytes);
      filled += size;
    }
  }
  yield { box, bytes: bytesAt(address, filled) };
}

/** Takes a box of the space to every sink. A state that no other task adds to is finished. */
async function sinkParts(task: Task, box: Box): Promise<Part[]> {
  const { pass, scratch } = task;
  const root = pass.root as ProducerOf<'sweep' | 'product'>;
  const counts = root.sinks.map((sink) => lengthOf(without(box.shape, sink.axes)));
  const states = root.sinks.map((sink, n) => scratch.take(counts[n] * sink.stateBytes));
  for (const [n, sink] of root.sinks.entries()) startState(sink, states[n], counts[n]);
  if (root.kind === 'product') await addProducts(task, root, box, states[0]);
  else await (await Sweeper.start(task, root)).run(box, states);
  return root.sinks.map((sink, n) => {
    const missing = tasksFor(pass, sink) - 1;
    const address = missing > 0 ? states[n] : finishState(sink, states[n], counts[n], scratch);
    const bytes = bytesAt(address, counts[n] * (missing > 0 ? sink.stateBytes : sink.resultBytes));
    return { sink: n, box: resultBox(sink, box), missing, bytes };
  });
}
