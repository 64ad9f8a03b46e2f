import { codeOf, messageOf, warn } from '../errors/errors.js';
import { LIMITS } from '../errors/limits.js';
import type { IndexLog } from '../folder/index-log.js';
import { lengthOfArray } from '../folder/manifest.js';
import { type Runs, runsHold, toRuns } from '../shapes/runs.js';
import { damagedFile } from '../storage/small-files.js';
import type { Ledger, Store } from './store.js';

/**
 * An array's files say which elements are assigned, so a write needs no record. The log lists the files
 * that must be there, which tells a lost file from a hole.
 */
export class ArrayLedger implements Ledger {
  readonly #store: Store;
  readonly #log: IndexLog;
  #listed: Runs = [];
  /** What the log was before a reader listed the files. */
  #stamp: string | undefined;

  constructor(store: Store, log: IndexLog) {
    this.#store = store;
    this.#log = log;
  }

  /** Fills the store's index from its files and its log. */
  async load(scan: () => Promise<Map<number, number>>): Promise<void> {
    const { index, folder, manifest } = this.#store;
    if (!folder) this.#stamp = await this.#log.stamp();
    const files = await scan();
    const { runs, removed } = await this.#readListed().catch((error: unknown) => {
      if (codeOf(error) !== 'ERR_CORRUPT') throw error;
      const consequence =
        'The array opens without it, but an element whose file is lost now looks unassigned.';
      if (!manifest.temporary) warn('INDEX_LOG_DAMAGED', `${messageOf(error)} ${consequence}`);
      return { runs: [], removed: new Set() };
    });
    for (let n = 0; n < runs.length; n += 2) {
      for (let slot = runs[n]; slot < runs[n + 1]; slot++) if (!removed.has(slot)) index.record(slot, 0);
    }
    for (const [slot, size] of files) if (slot < this.#length) index.record(slot, size);
    if (folder) await this.#snapshot();
  }

  async willRemove(slot: number): Promise<void> {
    if (runsHold(this.#listed, slot)) await this.#log.append([{ removed: slot }]);
    // One record tells readers that unlisted files may go. It must not stop a delete that frees a full disk.
    else if (this.#log.appended === 0) await this.#log.append([{ removed: slot }]).catch(() => {});
  }

  async wasRemoved(slot: number): Promise<boolean> {
    const listed = await this.#readListed().catch(() => undefined);
    if (!listed) return this.#store.manifest.temporary;
    if (runsHold(listed.runs, slot)) return listed.removed.has(slot);
    return listed.removed.size > 0 || (await this.#log.stamp()) !== this.#stamp;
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

  /** The slots of the snapshot, and those removed since. */
  async #readListed(): Promise<{ runs: Runs; removed: Set<unknown> }> {
    const records = (await this.#log.read()) as { assigned?: unknown; removed?: unknown }[];
    const runs = records[0]?.assigned === undefined ? [] : records.shift()?.assigned;
    const removed = records.map((record) => record.removed);
    if (this.#areRuns(runs) && removed.every(Number.isInteger)) return { runs, removed: new Set(removed) };
    throw damagedFile(this.#log.path, 'a record is malformed');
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
