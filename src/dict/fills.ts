import { snapshot } from '../array/snapshot.js';
import { findNode, type Key } from './key-tree.js';
import type { Found, KeyedStore } from './keyed-store.js';

/** What the overlapping calls for one key share. */
interface Fill {
  callers: number;
  /** The path, as text: in a plain object, `1` and `'1'` are one key. */
  steps: string[];
  /** Whether the key was deleted after these calls were made. */
  isDropped: boolean;
  /** Gives the computed value, unless there was no need for one. */
  done?: Promise<Found | undefined>;
}

/** Computes missing values, once for all the calls that overlap. */
export class Fills {
  readonly #keyed: KeyedStore;
  /** By top-level key, and then by the rest of the path. */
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

  /** Notes a delete. What earlier calls compute at or under its path is theirs, but is not stored. */
  drop([key, ...rest]: Key[]): void {
    for (const fills of key === undefined ? this.#fills.values() : [this.#fills.get(key)]) {
      for (const [id, fill] of fills ?? []) {
        fill.isDropped = rest.every((step, n) => String(step) === fill.steps[n]);
        if (fill.isDropped) fills?.delete(id);
      }
    }
  }

  #join([key, ...rest]: Key[]): { fill: Fill; end(): void } {
    const id = JSON.stringify(rest.map((step) => [typeof step, String(step)]));
    const fills = this.#fills.get(key) ?? new Map<string, Fill>();
    const fill = fills.get(id) ?? { callers: 0, steps: rest.map(String), isDropped: false };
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
