import { javascriptPeers } from '../contenders/index.js';
import { checkSum, MiB } from '../workload/elements.js';
import { openFilled } from '../workload/stores.js';

/**
 * Adds the elements to each other. `ours` gives `treeReduce` the peers' loop; `ours:built-in` calls `sum()`.
 * @param {import('./index.js').Trial & { builtIn?: boolean }} trial
 */
async function prepare(trial) {
  const store = await openFilled(trial);
  return { run: () => (trial.builtIn ? store.array : store).sum(), check: (sum) => checkSum(sum, trial) };
}

/** @type {import('./index.js').Row[]} */
export default [
  { name: 'sum 8 MiB', settings: { bytes: 8 * MiB, count: 64 } },
  { name: 'sum 64 MiB', settings: { bytes: 64 * MiB, count: 8 } },
].map((row) => ({
  ...row,
  unit: 'MiB/s',
  entrants: ['ours', 'ours:built-in', ...javascriptPeers],
  variants: { 'ours:built-in': { builtIn: true } },
  targets: [{ against: javascriptPeers, min: 1.5 }],
  charted: true,
  prepare,
}));
