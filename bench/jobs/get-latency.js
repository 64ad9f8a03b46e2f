import { checkElement, KiB } from '../workload/elements.js';
import { openFilled } from '../workload/stores.js';

/** One `get` at a time, each awaited. @param {import('./index.js').Trial} trial */
async function prepare(trial) {
  const store = await openFilled(trial);
  const values = [];
  return {
    async run() {
      for (let index = 0; index < trial.count; index++) values.push(await store.get(index));
    },
    check() {
      for (let index = 0; index < trial.count; index++) checkElement(values[index], trial, index);
    },
  };
}

/** @type {import('./index.js').Row[]} */
export default [
  {
    name: 'single get 4 KiB',
    unit: 'µs/element',
    settings: { bytes: 4 * KiB, count: 2000 },
    entrants: ['ours', 'plain', 'lmdb'],
    prepare,
  },
];
