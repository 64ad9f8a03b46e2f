import { toRecord } from './key-records.js';
import { findNode, type Key } from './key-tree.js';
import type { KeyedStore } from './keyed-store.js';

/** What the overlapping calls for one key share. */
interface Fill {
  callers: number;
  done?: Promise<void>;
}

/** Computes missing values, once for all the calls that overlap. */
export class Fills {
  readonly #keyed: KeyedStore;
  readonly #byPath = new Map<string, Fill>();

  constructor(keyed: KeyedStore) {
    this.#keyed = keyed;
  }

  /** Reads the value at a path, after computing and storing it if it is missing. */
  async getOrCompute(path: Key[], compute: () => unknown): Promise<unknown> {
    const id = JSON.stringify(toRecord({ path }));
    for (;;) {
      // Joined before the read, so that even a computation that fails at once is shared.
      const fill = this.#byPath.get(id) ?? { callers: 0 };
      const end = (): void => void (this.#byPath.get(id) === fill && this.#byPath.delete(id));
      this.#byPath.set(id, fill);
      fill.callers++;
      try {
        const found = await this.#keyed.read(path);
        if (found) return found.value;
        fill.done ??= this.#fillIfMissing(path, compute).finally(end);
        await fill.done;
      } finally {
        if (--fill.callers === 0) end();
      }
    }
  }

  /** A `set` that was called while the value was being computed is the later call, so it wins. */
  async #fillIfMissing(path: Key[], compute: () => unknown): Promise<void> {
    const isMissing = (): boolean => findNode(this.#keyed.keys.visible, path) === undefined;
    this.#keyed.store.assertWritable();
    if (!isMissing()) return;
    const value = await compute();
    if (isMissing()) await this.#keyed.write(path, value, {});
  }
}
