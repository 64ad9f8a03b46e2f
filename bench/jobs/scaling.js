import assert from 'node:assert/strict';
import { checkElement, makeElement } from '../workload/elements.js';
import { batches } from '../workload/stores.js';

/** Writes and reads back elements so small that the cost is all book-keeping. @param {import('./index.js').Trial} trial */
async function prepare(trial) {
  const store = await trial.open();
  const values = Array.from({ length: trial.count }, (_, index) => makeElement(trial, index));
  return {
    async run() {
      const loaded = [];
      for (const [start, end] of batches(trial)) await store.setRange(start, values.slice(start, end));
      for (const [start, end] of batches(trial)) loaded.push(...(await store.getRange(start, end)));
      return loaded;
    },
    check(loaded) {
      assert.equal(loaded.length, trial.count);
      for (const [index, value] of loaded.entries()) checkElement(value, trial, index);
    },
  };
}

/** @type {import('./index.js').Row[]} */
export default [
  {
    name: 'scaling with element count',
    unit: 'µs/element',
    settings: { bytes: 64, count: 10_000, warmUpCount: 10_000 },
    entrants: ['ours:10k', 'ours:100k'],
    variants: { 'ours:100k': { count: 100_000 } },
    targets: [{ of: 'ours:100k', against: ['ours:10k'], min: 1 / 1.3, max: 1.3 }],
    prepare,
  },
];
