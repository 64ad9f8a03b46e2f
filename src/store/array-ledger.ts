import { codeOf, messageOf, warn } from '../protocol/errors.js';
import { LIMITS } from '../protocol/limits.js';
import { type Runs, runsHold, toRuns } from '../protocol/runs.js';
import type { IndexLog } from './index-log.js';
import { lengthOfArray } from './manifest.js';
import { damagedFile } from './small-files.js';
import type { Ledger, Store } from './store.js';

/**
 * An array's files say which elements are assigned, so a write needs no record. The log lists the files
 * that must be there, which tells a lost file from a hole.
 */
export class ArrayLedger implements Ledger {
  readonly #store: Store;
  readonly #log: IndexLog;
  #listed: Runs = [];

  constructor(store: Store, log: IndexLog) {
    this.#store = store;
    this.#log = log;
  }

  /** Fills the store's index from its files and its log. */
  async load(files: Map<number, number>): Promise<void> {
    const { index, folder, manifest } = this.#store;
    const listed = await this.#readListed().catch((error: unknown) => {
      if (codeOf(error) !== 'ERR_CORRUPT') throw error;
      const consequence =
        'The array opens without it, but an element whose file is lost now looks unassigned.';
      if (!manifest.temporary) warn('INDEX_LOG_DAMAGED', `${messageOf(error)} ${consequence}`);
      return [];
    });
    for (const slot of listed) index.record(slot, 0);
    for (const [slot, size] of files) if (slot < this.#length) index.record(slot, size);
    if (folder) await this.#snapshot();
  }

  async willRemove(slot: number): Promise<void> {
    if (runsHold(this.#listed, slot)) await this.#log.append([{ removed: slot }]);
  }

  async wasRemoved(slot: number): Promise<boolean> {
    const listed = await this.#readListed().catch(() => undefined);
    return listed ? !listed.has(slot) : this.#store.manifest.temporary;
  }

  async checkpoint(): Promise<void> {
    await this.#snapshot().catch((error: unknown) => {
      warn('INDEX_LOG_STALE', `Every element is stored, but the list of them is not: ${messageOf(error)}`);
    });
  }

  get #length(): number {
    return lengthOfArray(this.#store.manifest);
  }

  async #snapshot(): Promise<void> {
    this.#listed = toRuns(this.#store.index.slots(true));
    await this.#log.rewrite([{ assigned: this.#listed }]);
  }

  async #readListed(): Promise<Set<number>> {
    const listed = new Set<number>();
    for (const record of await this.#log.read()) {
      const { assigned, removed } = record as { assigned?: unknown; removed?: unknown };
      if (typeof removed === 'number') listed.delete(removed);
      else if (listed.size > 0 || !this.#areRuns(assigned))
        throw damagedFile(this.#log.path, 'a record is malformed');
      else {
        for (let n = 0; n < assigned.length; n += 2) {
          for (let slot = assigned[n]; slot < assigned[n + 1]; slot++) listed.add(slot);
        }
      }
    }
    return listed;
  }

  #areRuns(runs: unknown): runs is Runs {
    if (!Array.isArray(runs) || runs.length % 2 !== 0) return false;
    const rises = runs.every(
      (bound, n) => Number.isInteger(bound) && bound > (runs[n - 1] ?? -1) && bound <= this.#length,
    );
    return (
      rises && runs.reduce((count, bound, n) => count + (n % 2 ? bound : -bound), 0) <= LIMITS.elements.most
    );
  }
}
