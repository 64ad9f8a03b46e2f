import { Queue } from '../async/queue.js';
import { MiB } from '../errors/limits.js';
import { SMALLEST_SPARE_BYTES } from '../memory/spare-memory.js';
import { receiveError } from '../messages/sent-error.js';
import type { FileJob, FileResults } from '../messages/tasks.js';
import { addBuffers } from '../values/packed.js';
import type { Dispatcher } from './dispatcher.js';
import { TASKS_PER_THREAD } from './thread.js';

/** A round trip costs about 0.2 ms. Batches this large hide that, and hold up other calls for a few milliseconds. */
const BATCH_JOBS = 128;
const BATCH_BYTES = 20 * MiB;

interface Entry {
  job: FileJob;
  bytes: number;
  signal: AbortSignal | undefined;
  resolve(result: never): void;
  reject(error: unknown): void;
}

/** Sends file jobs to the workers, many to a round trip when they are small. */
export class FileQueue {
  readonly #dispatcher: Dispatcher;
  readonly #threads: number;
  readonly #batchBytes: number;
  readonly #entries = new Queue<Entry>();
  #batches = 0;
  #isScheduled = false;

  constructor(dispatcher: Dispatcher, threads: number, maxBytes: number) {
    this.#dispatcher = dispatcher;
    this.#threads = threads;
    this.#batchBytes = Math.min(BATCH_BYTES, maxBytes / (threads * TASKS_PER_THREAD));
  }

  /**
   * Runs one job. A write takes the buffers of its value.
   * @param bytes How much it reads or writes.
   * @param signal Drops the job if it has not been sent yet.
   */
  run<Job extends FileJob>(job: Job, bytes = 0, signal?: AbortSignal): Promise<FileResults[Job['action']]> {
    return new Promise((resolve, reject) => {
      if (job.action === 'read') job.expectedSize = bytes;
      this.#entries.push({ job, bytes, signal, resolve, reject });
      if (this.#isScheduled) return;
      this.#isScheduled = true;
      queueMicrotask(() => {
        this.#isScheduled = false;
        this.#flush();
      });
    });
  }

  /** A batch is formed only when a thread could take it, so that batches grow under load. */
  #flush(): void {
    const share = Math.min(BATCH_JOBS, Math.ceil(this.#entries.size / this.#threads));
    while (this.#entries.size > 0 && this.#batches < this.#threads * TASKS_PER_THREAD) {
      const batch: Entry[] = [];
      let bytes = 0;
      for (let next = this.#entries.first; next && batch.length < share; next = this.#entries.first) {
        if (batch.length > 0 && bytes + next.bytes > this.#batchBytes) break;
        this.#entries.shift();
        if (next.signal?.aborted) {
          next.reject(next.signal.reason);
        } else {
          batch.push(next);
          bytes += next.bytes;
        }
      }
      if (batch.length > 0) void this.#send(batch, bytes);
    }
  }

  async #send(batch: Entry[], cost: number): Promise<void> {
    const transfer = new Set<ArrayBuffer>();
    let returns = 0;
    for (const { job, bytes } of batch) {
      if (job.action === 'write') addBuffers(job.packed, transfer);
      else if (bytes >= SMALLEST_SPARE_BYTES) returns += bytes;
    }
    this.#batches++;
    try {
      const jobs = batch.map(({ job }) => job);
      const outcomes = await this.#dispatcher.run('files', jobs, { transfer, cost, returns });
      outcomes.forEach((outcome, n) => {
        if ('error' in outcome) batch[n].reject(receiveError(outcome.error));
        else batch[n].resolve(outcome.value as never);
      });
    } catch (error) {
      for (const entry of batch) entry.reject(error);
    }
    this.#batches--;
    this.#flush();
  }
}
