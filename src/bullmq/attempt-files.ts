import { mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { settleAll } from '../async/settle-all.js';
import type { StoreRef } from '../messages/job.js';
import type { FileRef } from '../messages/tasks.js';
import type { Scheduler } from '../pool/scheduler.js';
import { writeValue } from '../pool/write.js';
import { pack, unpack } from '../values/packed.js';

/** The name of the scratch file that holds a job's description too large for Redis. */
export const SPEC_FILE = 'spec';

/**
 * The files that attempts at a call's jobs leave in the shared folder, each under its own token: work files
 * in the target, and results for the caller in the scratch store. Only the caller makes a work file an element,
 * so an attempt that runs late, or a second time, changes nothing.
 */
export class AttemptFiles {
  readonly #scheduler: Scheduler;
  readonly #target: StoreRef | undefined;
  readonly #scratch: StoreRef | undefined;

  constructor(scheduler: Scheduler, target: StoreRef | undefined, scratch: StoreRef | undefined) {
    this.#scheduler = scheduler;
    this.#target = target;
    this.#scratch = scratch;
  }

  /** Puts an attempt's work files in place. */
  async commit(token: string, slots: number[]): Promise<void> {
    await settleAll(this.#onWorkFiles('commit', token, slots));
  }

  /** Removes whatever an attempt has left. It never rejects: opening a store removes work files too. */
  async discard(token: string, slots: number[]): Promise<void> {
    await Promise.allSettled([
      ...this.#onWorkFiles('recover', token, slots),
      this.#scratch && rm(this.#scratchFile(token).store.folder, { recursive: true, force: true }),
    ]);
  }

  /** Writes a value to the scratch store, taking its buffers. Returns its size. */
  async writeScratch(name: string, value: unknown): Promise<number> {
    const file = this.#scratchFile(name);
    const packed = pack(value);
    await mkdir(file.store.folder);
    return writeValue(this.#scheduler, file, { packed, borrowed: [] });
  }

  /** Reads a value from the scratch store. */
  async readScratch<T>(name: string, bytes = 0): Promise<T> {
    const { packed } = await this.#scheduler.file({ ...this.#scratchFile(name), action: 'read' }, { bytes });
    return unpack(packed) as T;
  }

  /** A scratch file is an element file, and so has checksums, in a folder of its own. */
  #scratchFile(name: string): FileRef {
    const scratch = this.#scratch as StoreRef;
    return { store: { ...scratch, folder: join(scratch.folder, name) }, slot: 0 };
  }

  #onWorkFiles(action: 'commit' | 'recover', token: string, slots: number[]): Promise<number>[] {
    if (!this.#target) return [];
    const store = { ...this.#target, token };
    return slots.map((slot) => this.#scheduler.file({ action, store, slot }));
  }
}
