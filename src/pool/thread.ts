import { setTimeout as delay } from 'node:timers/promises';
import type { MessagePort } from 'node:worker_threads';
import type { Piscina } from 'piscina';
import { codeOf, failure, lackOfDescriptors, messageOf } from '../errors/errors.js';
import { loadPackage } from '../memory/packages.js';
import type { JobSpec } from '../messages/job.js';
import { CONTROL, type Reply, type Request, type ThreadData } from '../messages/tasks.js';
import { workerUrl } from '../messages/worker-url.js';
import { sealingKey } from '../storage/sealed.js';

const piscina = loadPackage('piscina');

/** What can go in a transfer list. */
export type Transfer = ArrayBuffer | MessagePort;

/** One that runs, and one that waits in the worker's port. */
export const TASKS_PER_THREAD = 2;

/** How long a cancelled task has to finish its current element before its thread is stopped. */
const GRACE_MS = 250;

/** How long a thread that is being stopped in a kernel is waited for. A blocking call keeps it alive. */
const STOP_MS = 100;

/**
 * One worker, as a piscina pool of its own. That way it needs to be told of a job only once, and a
 * death or a forced stop strands no other thread's task.
 */
export class Thread {
  readonly #piscina: Piscina;
  readonly #control = new Float64Array(new SharedArrayBuffer(CONTROL.length * 8));
  #job: WeakRef<JobSpec> | undefined;
  #stopped: Promise<void> | undefined;
  #deadline: NodeJS.Timeout | undefined;

  constructor(blas: ThreadData['blas']) {
    // The thread inherits it, and so can read the keys that tasks bring for remote storage.
    sealingKey();
    this.#piscina = new piscina.Piscina({
      filename: workerUrl('load-entry.cjs').href,
      minThreads: 1,
      maxThreads: 1,
      concurrentTasksPerWorker: TASKS_PER_THREAD,
      // With atomics, an idle worker sleeps through its timers and never frees its spare memory.
      atomics: 'disabled',
      recordTiming: false,
      resourceLimits: {
        // Node lends a worker that runs out of heap 16 MiB in which to stop. One collection of a larger young
        // generation can overrun that, which aborts the whole process.
        maxYoungGenerationSizeMb: 12,
        // By default each worker reserves up to 512 MiB of addresses for code, and V8 aborts under `ulimit -v`.
        codeRangeSizeMb: 32,
      },
      workerData: { control: this.#control, blas } satisfies ThreadData,
    });
    // Both mean that the worker is gone, as when a kernel's timer throws after its task.
    const retire = (): void => queueMicrotask(() => void this.stop());
    this.#piscina.on('error', retire).on('workerDestroy', retire);
  }

  /** Whether it can take another task. */
  get isAlive(): boolean {
    return this.#stopped === undefined;
  }

  /** Runs one task. If the worker dies, it rejects once the worker has stopped touching files. */
  async run(request: Request, transferList: Transfer[]): Promise<Reply> {
    const { job } = request;
    const isKnown = job === this.#job?.deref();
    if (job && !isKnown) this.#job = new WeakRef(job);
    this.#control[CONTROL.cancelled] = 0;
    this.#control[CONTROL.index] = -1;
    try {
      const message = isKnown ? { ...request, job: undefined } : request;
      return await this.#piscina.run(message, { transferList: transferList as never });
    } catch (cause) {
      await Promise.race([this.stop(), delay(STOP_MS, undefined, { ref: false })]);
      // Once a kernel's blocking call returns, the thread ends before it can touch a file.
      if (!this.#control[CONTROL.inKernel]) await this.stop();
      throw died(this.#control[CONTROL.index], cause);
    } finally {
      clearTimeout(this.#deadline);
    }
  }

  /** Asks the running task to stop after its current element, and stops the worker if it does not. */
  cancel(): void {
    this.#control[CONTROL.cancelled] = 1;
    this.#deadline = setTimeout(() => void this.stop(), GRACE_MS);
  }

  /** Ends the worker. */
  stop(): Promise<void> {
    this.#stopped ??= this.#piscina.destroy().catch(() => {});
    return this.#stopped;
  }
}

function died(index: number, cause: unknown): Error {
  const shortage = index < 0 && lackOfDescriptors('start a worker', cause);
  if (shortage) return shortage;
  const advice =
    codeOf(cause) === 'ERR_WORKER_OUT_OF_MEMORY'
      ? 'Keep bulk data in typed arrays, or raise --max-old-space-size.'
      : index >= 0
        ? 'A kernel must return or throw: it must not call process.exit or leave an error uncaught.'
        : 'If the program is bundled, mark serialized-element-arrays as external.';
  const subject = index >= 0 ? `Element ${index} was being computed when its worker died` : 'A worker died';
  const fields = index >= 0 ? { cause, index } : { cause };
  return failure('ERR_WORKER_DIED', `${subject}: ${messageOf(cause)}. ${advice}`, fields);
}
