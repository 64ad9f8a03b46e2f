import type { MessagePort } from 'node:worker_threads';
import { workerData } from 'piscina';
import { MiB } from '../../src/errors/limits.js';
import type { Plan } from '../../src/messages/plan.js';
import { TreeFold } from '../../src/messages/reduction-tree.js';
import { sendError } from '../../src/messages/sent-error.js';
import { CONTROL, type Computed, type Item, type Partials, type Tasks } from '../../src/messages/tasks.js';
import { type Packed, packedBytes } from '../../src/values/packed.js';
import { readElement } from '../elements/read-element.js';
import { commitWorkFile } from '../elements/work-file.js';
import { writeElement } from '../elements/write-element.js';
import type { Scope } from './bound-kernel.js';
import { HostLink } from './host-link.js';
import { collectKernelGarbage, Lease } from './lease.js';
import { DROPPED, Program } from './program.js';
import { runKernels } from './stray-errors.js';
import { streamSum } from './streamed-sum.js';

/** A value, and the lease on its buffers. */
interface Held {
  value: unknown;
  lease: Lease;
}

/** A task is sized by the results before it. If its own are far larger, it ends once they pass this amount. */
const RETURNED_BYTES = 16 * MiB;

let current: { plan: Plan; program?: Promise<Program> };

/** Sets the plan that the tasks from here on follow. */
export function adoptPlan(plan: Plan): void {
  current = { plan };
}

/** Computes a task's items in order. It stops at a failure, when it is cancelled, or when it has much to send. */
export async function compute(
  { items, host }: Tasks['compute']['input'],
  outbox: Set<ArrayBuffer>,
): Promise<Computed> {
  const computed: Computed = { results: [], reads: 0, bytesRead: 0, milliseconds: 0 };
  try {
    await runKernels(async () => {
      const run = await Run.start(host, computed, outbox);
      const start = performance.now();
      await run.computeAll(items);
      computed.milliseconds = performance.now() - start;
    });
  } catch (error) {
    computed.error = sendError(error);
  }
  return computed;
}

/** Combines the partial results of other tasks. */
export async function merge(
  { partials, host }: Tasks['merge']['input'],
  outbox: Set<ArrayBuffer>,
): Promise<Computed> {
  const computed: Computed = { results: [], reads: 0, bytesRead: 0, milliseconds: 0 };
  computed.reduced = await runKernels(async () => {
    const run = await Run.start(host, computed, outbox);
    return run.send(await run.mergeAll(partials), Array.isArray(partials) ? partials[2] : 0);
  });
  return computed;
}

/** One task's pass through the current program. */
class Run {
  readonly #program: Program;
  readonly #host: HostLink | undefined;
  readonly #computed: Computed;
  readonly #outbox: Set<ArrayBuffer>;
  readonly #control: Float64Array = workerData;

  private constructor(
    program: Program,
    port: MessagePort | undefined,
    computed: Computed,
    outbox: Set<ArrayBuffer>,
  ) {
    this.#program = program;
    this.#host = port && new HostLink(port);
    this.#computed = computed;
    this.#outbox = outbox;
  }

  static async start(
    port: MessagePort | undefined,
    computed: Computed,
    outbox: Set<ArrayBuffer>,
  ): Promise<Run> {
    current.program ??= Program.load(current.plan);
    return new Run(await current.program, port, computed, outbox);
  }

  async computeAll(items: Item[]): Promise<void> {
    const fold = new TreeFold<Held>(this.#program.plan.tree, (left, right) =>
      this.#combine(left.value, right.value, right.index),
    );
    let returnedBytes = 0;
    for (let n = 0; n < items.length; n++) {
      if (this.#control[CONTROL.cancelled] || returnedBytes > RETURNED_BYTES) return;
      const result = await this.#computeOne(items[n], fold);
      this.#computed.results.push(result);
      if (result && typeof result === 'object') returnedBytes += packedBytes(result);
      const leaf = fold.stack.at(-1)?.value;
      for (const size of leaf ? await streamSum(this.#program.plan, items, n, leaf.value, leaf.lease) : []) {
        this.#countRead(size);
        this.#computed.results.push(null);
        n++;
      }
      await fold.advanceTo(items[n + 1]?.index);
      collectKernelGarbage();
    }
    const [root] = fold.stack;
    if (root) this.#computed.reduced = this.send(root.value, root.index);
  }

  async mergeAll(partials: Partials): Promise<Held> {
    if (Array.isArray(partials)) {
      return this.#combine(await this.mergeAll(partials[0]), await this.mergeAll(partials[1]), partials[2]);
    }
    const lease = new Lease();
    lease.add(partials);
    return { value: this.#program.decode(partials), lease };
  }

  send({ value, lease }: Held, index: number): Packed {
    return lease.send(this.#program.encode(value, index), this.#outbox);
  }

  async #computeOne(item: Item, fold: TreeFold<Held>): Promise<number | Packed | null> {
    const { target, combine, uncommitted } = this.#program.plan;
    const lease = new Lease();
    const value = await this.#program.evaluate(item, this.#scope(item.index, lease));
    if (value === DROPPED) {
      lease.end();
      return null;
    }
    if (combine) {
      lease.keepOnly(value);
      fold.stack.push({ index: item.index, value: { value, lease } });
      return null;
    }
    if (!target) return this.send({ value, lease }, item.index);

    const packed = this.#program.encode(value, item.index);
    const file = { store: target, slot: item.target as number, inPlace: item.inPlace && !uncommitted };
    const size = await writeElement(file, packed);
    if (!uncommitted) await commitWorkFile(file);
    lease.end(packed);
    return size;
  }

  async #combine(left: Held, right: Held, index: number): Promise<Held> {
    const { lease } = left;
    lease.absorb(right.lease);
    const value = await this.#program.combine(left.value, right.value, this.#scope(index, lease));
    lease.keepOnly(value);
    return { value, lease };
  }

  #scope(index: number, lease: Lease): Scope {
    this.#control[CONTROL.index] = index;
    const read: Scope['read'] = async (store, slot) => {
      const result = await readElement({ store, slot });
      this.#countRead(result.size);
      return result;
    };
    return { index, lease, host: this.#host, read };
  }

  #countRead(size: number): void {
    this.#computed.reads++;
    this.#computed.bytesRead += size;
  }
}
