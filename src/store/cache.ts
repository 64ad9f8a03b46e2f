import { LRUCache } from 'lru-cache';
import { pinnedBuffers } from '../memory/detach.js';
import type { Engine } from '../pool/engine.js';
import { findViews } from '../values/release.js';

interface Entry {
  value: Promise<unknown>;
  key: number;
  owner: Map<number, Entry>;
}

/** One budget per pool. An entry joins it only once it is read, so eviction never disturbs a pending read. */
const budgets = new WeakMap<Engine, LRUCache<Entry, true>>();

/** One array's or dictionary's share of its pool's cache. */
export class Cache {
  readonly #engine: Engine;
  readonly #entries = new Map<number, Entry>();

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  /** The cached value, or that of a read in progress, or else the result of `load`. */
  get(key: number, load: () => Promise<{ value: unknown; bytes: number }>): Promise<unknown> {
    const known = this.#entries.get(key);
    if (known) {
      this.#engine.stats.cacheHits++;
      this.#budget.get(known);
      return known.value;
    }
    this.#engine.stats.cacheMisses++;
    const value = load().then(
      (loaded) => {
        for (const view of findViews(loaded.value).views) pinnedBuffers.add(view.buffer);
        if (loaded.bytes > this.#engine.cacheBytes) forget(entry);
        else if (this.#entries.get(key) === entry) this.#budget.set(entry, true, { size: loaded.bytes });
        return loaded.value;
      },
      (error: unknown) => {
        forget(entry);
        throw error;
      },
    );
    const entry: Entry = { value, key, owner: this.#entries };
    this.#entries.set(key, entry);
    return value;
  }

  /** Drops a value. A read of it that is in progress will not be kept. */
  invalidate(key: number): void {
    const entry = this.#entries.get(key);
    if (!entry) return;
    this.#entries.delete(key);
    this.#budget.delete(entry);
  }

  /** Drops every value. */
  clear(): void {
    for (const key of this.#entries.keys()) this.invalidate(key);
  }

  get #budget(): LRUCache<Entry, true> {
    let budget = budgets.get(this.#engine);
    if (!budget) {
      budget = new LRUCache({ maxSize: this.#engine.cacheBytes || 1, dispose: (_, entry) => forget(entry) });
      budgets.set(this.#engine, budget);
    }
    return budget;
  }
}

function forget(entry: Entry): void {
  if (entry.owner.get(entry.key) === entry) entry.owner.delete(entry.key);
}
