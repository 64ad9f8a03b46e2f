import { snapshot } from '../store/snapshot.js';
import { toRecord } from './key-journal.js';
import { findNode, type Key } from './key-tree.js';
import type { Found, KeyedStore } from './keyed-store.js';

/** What the overlapping calls for one key share. */
interface Attempt {
  callers: number;
  path: Key[];
  /** Whether the key was deleted, or a branch above it replaced, after these calls were made. */
  isDropped: boolean;
  /** Gives the computed value, unless there was no need for one. */
  done?: Promise<Found | undefined>;
}

/** Computes missing values, once for all the calls that overlap. */
export class MissingValues {
  readonly #keyed: KeyedStore;
  /** By top-level key, and then by path. */
  readonly #attempts = new Map<Key, Map<string, Attempt>>();

  constructor(keyed: KeyedStore) {
    this.#keyed = keyed;
  }

  /** Reads the value at a path, after computing and storing it if it is missing. */
  async getOrCompute(path: Key[], compute: () => unknown): Promise<unknown> {
    for (;;) {
      // Joined before the read, so that even a computation that fails at once is shared.
      const { attempt, end } = this.#join(path);
      try {
        const found = await this.#keyed.read(path);
        if (found) return found.value;
        attempt.done ??= this.#computeIfMissing(path, attempt, compute);
        const computed = await attempt.done.finally(end);
        if (computed && attempt.isDropped) return snapshot(computed.value, this.#keyed.store.codec);
      } finally {
        if (--attempt.callers === 0) end();
      }
    }
  }

  /**
   * Notes a change at a path. What earlier calls compute under it is theirs, but is not stored.
   * @param isDelete Whether that holds at the path itself too. After a `set`, they read what was set.
   */
  drop(path: Key[], isDelete: boolean): void {
    for (const attempts of path.length === 0 ? this.#attempts.values() : [this.#attempts.get(path[0])]) {
      for (const [id, attempt] of attempts ?? []) {
        attempt.isDropped =
          (isDelete || attempt.path.length > path.length) && this.#leadsThrough(attempt.path, path);
        if (attempt.isDropped) attempts?.delete(id);
      }
    }
  }

  /** In a plain object, `1` and `'1'` are one key. */
  #leadsThrough(path: Key[], start: Key[]): boolean {
    return start.every((key, depth) => {
      if (depth >= path.length || String(key) !== String(path[depth])) return false;
      const branch = findNode(this.#keyed.visible, start.slice(0, depth));
      return typeof key === typeof path[depth] || (typeof branch === 'object' && branch.kind === 'object');
    });
  }

  #join(path: Key[]): { attempt: Attempt; end(): void } {
    const [key] = path;
    const id = JSON.stringify(toRecord({ path }));
    const attempts = this.#attempts.get(key) ?? new Map<string, Attempt>();
    const attempt = attempts.get(id) ?? { callers: 0, path, isDropped: false };
    this.#attempts.set(key, attempts.set(id, attempt));
    attempt.callers++;
    const end = (): void => {
      if (attempts.get(id) === attempt) attempts.delete(id);
      if (attempts.size === 0 && this.#attempts.get(key) === attempts) this.#attempts.delete(key);
    };
    return { attempt, end };
  }

  /** A `set` or a `delete` that was called while the value was being computed is the later call, so it wins. */
  async #computeIfMissing(path: Key[], attempt: Attempt, compute: () => unknown): Promise<Found | undefined> {
    const isMissing = (): boolean => findNode(this.#keyed.visible, path) === undefined;
    this.#keyed.store.assertWritable();
    if (!isMissing() && !attempt.isDropped) return undefined;
    const value = this.#keyed.convert(await compute());
    if (isMissing() && !attempt.isDropped) await this.#keyed.write(path, value, { isConverted: true });
    return { value };
  }
}
