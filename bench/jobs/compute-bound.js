import assert from 'node:assert/strict';
import { MiB, makeElement } from '../workload/elements.js';
import { iterateRoots } from '../workload/kernels.js';
import { openFilled } from '../workload/stores.js';

/** Recomputing every number would take longer than the run, so the check takes one in this many. */
const CHECK_STRIDE = 61;

/** @param {import('./index.js').Trial} trial */
async function prepare(trial) {
  const { kernelNamed } = await trial.load();
  const { array } = await openFilled(trial);
  const sample = (data) => data.filter((_, j) => j % CHECK_STRIDE === 0);
  return {
    run: async () => trial.defer(await array.map(kernelNamed('iterateRoots'))),
    async check(result) {
      for (let index = 0; index < trial.count; index++) {
        assert.deepEqual(sample(await result.get(index)), iterateRoots(sample(makeElement(trial, index))));
      }
    },
  };
}

/** @type {import('./index.js').Row[]} */
export default [
  {
    name: 'compute-bound 1 MiB',
    unit: 'MiB/s',
    settings: { bytes: MiB, count: 32 },
    entrants: ['ours:2-threads', 'ours:1-thread'],
    variants: { 'ours:2-threads': { threads: 2 }, 'ours:1-thread': { threads: 1 } },
    targets: [{ of: 'ours:2-threads', against: ['ours:1-thread'], min: 1.8 }],
    prepare,
  },
];
