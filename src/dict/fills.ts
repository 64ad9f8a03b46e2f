import { snapshot } from '../array/snapshot.js';
import { toRecord } from './key-records.js';
import { findNode, type Key } from './key-tree.js';
import type { Found, KeyedStore } from './keyed-store.js';

/** What the overlapping calls for one key share. */
interface Fill {
  callers: number;
  path: Key[];
  /** Whether the key was deleted, or a branch above it replaced, after these calls were made. */
  isDropped: boolean;
  /** Gives the computed value, unless there was no need for one. */
  done?: Promise<Found | undefined>;
}

/** Computes missing values, once for all the calls that overlap. */
export class Fills {
  readonly #keyed: KeyedStore;
  /** By top-level key, and then by path. */
  readonly #fills = new Map<Key, Map<string, Fill>>();

  constructor(keyed: KeyedStore) {
    this.#keyed = keyed;
  }

  /** Reads the value at a path, after computing and storing it if it is missing. */
  async getOrCompute(path: Key[], compute: () => unknown): Promise<unknown> {
    for (;;) {
      // Joined before the read, so that even a computation that fails at once is shared.
      const { fill, end } = this.#join(path);
      try {
        const found = await this.#keyed.read(path);
        if (found) return found.value;
        fill.done ??= this.#fillIfMissing(path, fill, compute);
        const computed = await fill.done.finally(end);
        if (computed && fill.isDropped) return snapshot(computed.value, this.#keyed.store.codec);
      } finally {
        if (--fill.callers === 0) end();
      }
    }
  }

  /**
   * Notes a change at a path. What earlier calls compute under it is theirs, but is not stored.
   * @param isDelete Whether that holds at the path itself too. After a `set`, they read what was set.
   */
  drop(path: Key[], isDelete: boolean): void {
    for (const fills of path.length === 0 ? this.#fills.values() : [this.#fills.get(path[0])]) {
      for (const [id, fill] of fills ?? []) {
        fill.isDropped = (isDelete || fill.path.length > path.length) && this.#leadsThrough(fill.path, path);
        if (fill.isDropped) fills?.delete(id);
      }
    }
  }

  /** In a plain object, `1` and `'1'` are one key. */
  #leadsThrough(path: Key[], start: Key[]): boolean {
    return start.every((key, depth) => {
      if (depth >= path.length || String(key) !== String(path[depth])) return false;
      const branch = findNode(this.#keyed.keys.visible, start.slice(0, depth));
      return typeof key === typeof path[depth] || (typeof branch === 'object' && branch.kind === 'object');
    });
  }

  #join(path: Key[]): { fill: Fill; end(): void } {
    const [key] = path;
    const id = JSON.stringify(toRecord({ path }));
    const fills = this.#fills.get(key) ?? new Map<string, Fill>();
    const fill = fills.get(id) ?? { callers: 0, path, isDropped: false };
    this.#fills.set(key, fills.set(id, fill));
    fill.callers++;
    const end = (): void => {
      if (fills.get(id) === fill) fills.delete(id);
      if (fills.size === 0 && this.#fills.get(key) === fills) this.#fills.delete(key);
    };
    return { fill, end };
  }

  /** A `set` or a `delete` that was called while the value was being computed is the later call, so it wins. */
  async #fillIfMissing(path: Key[], fill: Fill, compute: () => unknown): Promise<Found | undefined> {
    const isMissing = (): boolean => findNode(this.#keyed.keys.visible, path) === undefined;
    this.#keyed.store.assertWritable();
    if (!isMissing() && !fill.isDropped) return undefined;
    const value = this.#keyed.convert(await compute());
    if (isMissing() && !fill.isDropped) await this.#keyed.write(path, value, { isConverted: true });
    return { value };
  }
}
