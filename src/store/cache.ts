import { LRUCache } from 'lru-cache';
import { pinnedBuffers } from '../memory/detach.js';
import type { ReadAhead, Scheduler } from '../pool/scheduler.js';
import { findViews } from '../values/release.js';

interface Entry {
  value: Promise<unknown>;
  key: number;
  /** Set while it is read for a `prefetch`. */
  ahead?: ReadAhead;
  owner: Map<number, Entry>;
}

/** A value, and what it costs the cache. */
interface Loaded {
  value: unknown;
  bytes: number;
}

/** Keeps a shared value's buffers from being released or transferred. */
export function pinBuffers(value: unknown): void {
  for (const view of findViews(value).views) pinnedBuffers.add(view.buffer);
}

/** One budget per pool. An entry joins it only once it is read, so eviction never disturbs a pending read. */
const budgets = new WeakMap<Scheduler, LRUCache<Entry, true>>();

/** One array's or dictionary's share of its pool's cache. */
export class Cache {
  readonly #scheduler: Scheduler;
  readonly #entries = new Map<number, Entry>();

  constructor(scheduler: Scheduler) {
    this.#scheduler = scheduler;
  }

  /** The cached value, or that of a read in progress, if there is one. A `prefetch` passes its `ahead`. */
  find(key: number, ahead?: ReadAhead): Promise<unknown> | undefined {
    const entry = this.#entries.get(key);
    if (!entry) return undefined;
    this.#budget.get(entry);
    if (ahead) return entry.value;
    this.#scheduler.stats.cacheHits++;
    entry.ahead?.need();
    return entry.value;
  }

  /** The same, or else the result of `load`. */
  get(key: number, load: () => Promise<Loaded>, ahead?: ReadAhead): Promise<unknown> {
    const known = this.find(key, ahead);
    if (known) return known;
    if (!ahead) this.#scheduler.stats.cacheMisses++;
    const value = load().then(
      (loaded) => {
        pinBuffers(loaded.value);
        entry.ahead = undefined;
        this.#admit(entry, loaded.bytes);
        return loaded.value;
      },
      (error: unknown) => {
        forget(entry);
        throw error;
      },
    );
    const entry: Entry = { value, key, ahead, owner: this.#entries };
    this.#entries.set(key, entry);
    return value;
  }

  /** Keeps a value that has just been written. */
  set(key: number, { value, bytes }: Loaded): void {
    const entry: Entry = { value: Promise.resolve(value), key, owner: this.#entries };
    this.invalidate(key);
    this.#entries.set(key, entry);
    this.#admit(entry, bytes);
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

  #admit(entry: Entry, bytes: number): void {
    if (bytes > this.#scheduler.cacheBytes) forget(entry);
    else if (this.#entries.get(entry.key) === entry) this.#budget.set(entry, true, { size: bytes });
  }

  get #budget(): LRUCache<Entry, true> {
    let budget = budgets.get(this.#scheduler);
    if (!budget) {
      budget = new LRUCache({
        maxSize: this.#scheduler.cacheBytes || 1,
        dispose: (_, entry) => forget(entry),
      });
      budgets.set(this.#scheduler, budget);
    }
    return budget;
  }
}

function forget(entry: Entry): void {
  if (entry.owner.get(entry.key) === entry) entry.owner.delete(entry.key);
}
