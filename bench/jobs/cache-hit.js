import assert from 'node:assert/strict';
import { checkElement, MiB } from '../workload/elements.js';
import { openFilled } from '../workload/stores.js';

/** @param {import('./index.js').Trial} trial */
async function prepare(trial) {
  const pool = (await trial.load()).sharedPool(trial.threads);
  const { array } = await openFilled(trial);
  const values = [];
  const readAll = async () => {
    for (let index = 0; index < trial.count; index++) values[index] = await array.getCached(index);
  };
  await readAll();
  return {
    async run() {
      const before = pool.stats.reads;
      for (let pass = 0; pass < trial.passes; pass++) await readAll();
      return pool.stats.reads - before;
    },
    check(reads) {
      assert.equal(reads, 0, 'A timed call missed the cache');
      for (let index = 0; index < trial.count; index++) checkElement(values[index], trial, index);
    },
  };
}

/** @type {import('./index.js').Row[]} */
export default [
  {
    name: 'cache hit 1 MiB',
    unit: 'µs/element',
    settings: { bytes: MiB, count: 8, passes: 10_000 },
    entrants: ['ours'],
    prepare,
  },
];
