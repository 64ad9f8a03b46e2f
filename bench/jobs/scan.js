import assert from 'node:assert/strict';
import { MiB, TENSORS, tensorsOf } from '../workload/elements.js';
import { total } from '../workload/kernels.js';
import { openFilled } from '../workload/stores.js';

/** Totals every number of every element on the main thread. @param {import('./index.js').Trial} trial */
export async function prepare(trial) {
  const store = await openFilled(trial);
  return {
    async run() {
      const totals = [];
      await store.scan((value) => totals.push(...tensorsOf(value).map((data) => total(data))));
      return totals;
    },
    check(totals) {
      const tensors = trial.structured ? TENSORS : 1;
      const length = Math.floor(trial.bytes / 8 / tensors);
      const expected = Array.from(
        { length: trial.count * tensors },
        (_, k) => (length * (length - 1 + k)) / 2,
      );
      assert.deepEqual(totals, expected);
    },
  };
}

/** @type {import('./index.js').Row[]} */
export default [
  { name: 'scan 1 MiB', settings: { bytes: MiB, count: 128 } },
  {
    name: 'scan 64 MiB',
    settings: { bytes: 64 * MiB, count: 12 },
    targets: [{ against: ['plain'], min: 8 }],
    charted: true,
  },
  { name: 'scan structured', settings: { bytes: 8 * MiB, count: 16, structured: true } },
].map((row) => ({ unit: 'MiB/s', entrants: ['ours', 'plain', 'lmdb'], prepare, ...row }));
