import { setImmediate } from 'node:timers/promises';
import { Semaphore } from '../async/semaphore.js';
import { KiB, MiB } from '../errors/limits.js';
import { Recycler } from '../memory/spare-memory.js';
import type { Description, FileRef, Tasks } from '../messages/tasks.js';
import { bodyLength, bodyRuns, RUN_BYTES } from '../storage/body-layout.js';
import { type Captured, modified, wasModified } from './capture.js';
import type { Dispatcher } from './dispatcher.js';
import { TASKS_PER_THREAD } from './thread.js';

/** What one task writes: enough to hide the round trip, and little enough to stay in the CPU's cache. */
const SLICE_BYTES = 4 * MiB;

/** Copying a slice into memory that was never touched is slow, so the event loop gets a turn this often. */
const TURN_MS = 1;

/**
 * A large buffer starts just inside a page, and a body in the middle of one. A slice lies between the two, since on
 * some processors a copy is slow if its source and target lie close together, modulo the size of a page.
 */
const STAGING_OFFSET = KiB;

type Progress = Omit<Tasks['slice']['output'], 'staging'>;

/** What a write may ask for. */
export interface WriteControl {
  signal?: AbortSignal;
  /** Called once the caller's buffers are no longer needed. */
  onCopied?: () => void;
}

/**
 * Writes values whose buffers are borrowed. A worker can't see the caller's memory, and posting it would
 * clone all of it at once. So it is copied, a slice at a time, into reused buffers that go to a worker
 * and back by transfer. Each slice is copied while the one before it is being written.
 */
export class Stager {
  readonly #dispatcher: Dispatcher;
  readonly #staging = new Recycler();
  readonly #writers: Semaphore;
  readonly #bytes: Semaphore;

  constructor(dispatcher: Dispatcher, threads: number, maxBytes: number) {
    this.#dispatcher = dispatcher;
    // Writes to one file take turns in the kernel, so each task in flight is for another file.
    this.#writers = new Semaphore(threads * TASKS_PER_THREAD);
    this.#bytes = new Semaphore(maxBytes);
  }

  /** Writes a value and commits it, giving the file's size. After a failure, a work file may remain. */
  async write(file: FileRef, value: Captured, { signal, onCopied }: WriteControl): Promise<number> {
    const { types, parts, encoded } = value.packed;
    const description: Description = { types, encoded, lengths: parts.map((part) => part.length) };
    const check = (): void => {
      signal?.throwIfAborted();
      if (wasModified(value)) throw modified(file.slot);
    };
    let previous = Promise.resolve<Progress>({ size: 0 });
    let remaining = bodyLength(description.lengths);
    await this.#writers.acquire();
    try {
      check();
      for (const views of bodyRuns(parts, SLICE_BYTES)) {
        const length = Math.min(remaining, SLICE_BYTES);
        remaining -= length;
        const last = remaining === 0;
        const bytes = await this.#stage(views, length, last ? check : () => signal?.throwIfAborted());
        if (last) onCopied?.();
        const before = previous;
        previous = this.#send(before, { ...file, description, bytes, last });
        previous.catch(() => {});
        await before;
        if (!last) await setImmediate();
      }
      if (remaining > 0) throw modified(file.slot);
      return (await previous).size;
    } catch (error) {
      await previous.catch(() => {});
      // Reading a buffer that was detached on the way throws a TypeError.
      throw error instanceof TypeError && wasModified(value) ? modified(file.slot) : error;
    } finally {
      this.#writers.release();
    }
  }

  async #stage(views: Uint8Array[], length: number, check: () => void): Promise<Uint8Array> {
    await this.#bytes.acquire(length);
    try {
      // Whole runs, so that values of different sizes can share staging buffers.
      const bytes = new Uint8Array(
        this.#staging.take(Math.ceil(length / RUN_BYTES) * RUN_BYTES + STAGING_OFFSET),
        STAGING_OFFSET,
        length,
      );
      let position = 0;
      let turnAt = performance.now() + TURN_MS;
      for (const view of views) {
        for (let start = 0, { length: end } = view; start < end; start += RUN_BYTES) {
          const piece = view.subarray(start, start + RUN_BYTES);
          bytes.set(piece, position);
          position += piece.length;
          if (performance.now() < turnAt || position === length) continue;
          await setImmediate();
          turnAt = performance.now() + TURN_MS;
        }
      }
      check();
      return bytes;
    } catch (error) {
      this.#bytes.release(length);
      throw error;
    }
  }

  async #send(
    before: Promise<Progress>,
    slice: FileRef & { description: Description; bytes: Uint8Array; last: boolean },
  ): Promise<Progress> {
    const { length, buffer } = slice.bytes;
    try {
      const { written } = await before;
      const result = await this.#dispatcher.run(
        'slice',
        { ...slice, written },
        { transfer: [buffer as ArrayBuffer] },
      );
      this.#staging.give(result.staging);
      return result;
    } finally {
      this.#bytes.release(length);
    }
  }
}
