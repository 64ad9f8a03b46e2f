import { evictFolder } from '../harness/page-cache.js';
import { MiB } from '../workload/elements.js';
import { prepare as prepareScan } from './scan.js';

/** @param {import('./index.js').Trial} trial */
async function prepare(trial) {
  const steps = await prepareScan(trial);
  evictFolder(trial.folder);
  return steps;
}

/** @type {import('./index.js').Row[]} */
export default [
  {
    name: 'cold-cache scan 8 MiB',
    unit: 'MiB/s',
    settings: { bytes: 8 * MiB, count: 16 },
    entrants: ['ours', 'plain'],
    prepare,
  },
];
