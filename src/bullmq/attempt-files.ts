import { mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { settleAll } from '../async/settle-all.js';
import type { StoreRef } from '../messages/plan.js';
import type { FileRef } from '../messages/tasks.js';
import type { Engine } from '../pool/engine.js';
import { pack, packedBytes, unpack } from '../values/packed.js';

/** The name of the scratch file that holds a plan too large for Redis. */
export const PLAN_FILE = 'plan';

/**
 * The files that attempts at a call's jobs leave in the shared folder, each under its own token: work files
 * in the target, and results for the caller in the scratch store. Only the caller makes a work file an element,
 * so an attempt that runs late, or a second time, changes nothing.
 */
export class AttemptFiles {
  readonly #engine: Engine;
  readonly #target: StoreRef | undefined;
  readonly #scratch: StoreRef | undefined;

  constructor(engine: Engine, target: StoreRef | undefined, scratch: StoreRef | undefined) {
    this.#engine = engine;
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
    return this.#engine.files.run({ ...file, action: 'write', packed }, packedBytes(packed));
  }

  /** Reads a value from the scratch store. */
  async readScratch<T>(name: string, bytes = 0): Promise<T> {
    const { packed } = await this.#engine.files.run({ ...this.#scratchFile(name), action: 'read' }, bytes);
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
    return slots.map((slot) => this.#engine.files.run({ action, store, slot }));
  }
}
