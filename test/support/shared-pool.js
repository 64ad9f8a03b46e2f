import { after } from 'node:test';
import { disk, SerializedElementArray, WorkerPool } from 'serialized-element-arrays';
import { scratchFolder } from './scratch.js';

export const KiB = 1024;
export const MiB = 1024 * KiB;

/**
 * A pool and a parent folder that last for one test file, with the ways to make an array in them.
 * `counted(work)` gives the growth of each of the pool's counters during `work`.
 */
export function sharedPool(poolOptions = { threads: 2 }) {
  const pool = new WorkerPool(poolOptions);
  after(() => pool.close());
  const home = { pool, path: scratchFolder({ after }) };
  return {
    pool,
    store: (values, options) => disk(values, { ...home, ...options }),
    create: (shape, options) => SerializedElementArray.create(shape, { ...home, ...options }),
    generate: (shape, make, options) => SerializedElementArray.generate(shape, make, { ...home, ...options }),
    async counted(work) {
      const before = pool.stats;
      await work();
      return Object.fromEntries(Object.entries(pool.stats).map(([name, n]) => [name, n - before[name]]));
    },
  };
}

/** The numbers from 0 up to `length`. */
export function upTo(length) {
  return Array.from({ length }, (_, n) => n);
}

/** A list of this length with only the given entries. */
export function sparse(length, entries) {
  return Object.assign(new Array(length), entries);
}

/** Counters that kernels can share through `args`. */
export function sharedCounters(length) {
  return new Int32Array(new SharedArrayBuffer(4 * length));
}

/** Resolves once a condition holds, and rejects if it has not after 30 seconds. */
export async function until(condition) {
  for (const deadline = Date.now() + 30_000; !condition(); ) {
    if (Date.now() > deadline) throw new Error(`Never true: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 2));
  }
}
