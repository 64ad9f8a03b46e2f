import { javascriptPeers } from '../contenders/index.js';
import { checkSum, MiB } from '../workload/elements.js';
import { openFilled } from '../workload/stores.js';

/**
 * Adds the elements to each other. `ours` calls `sum()`, and `ours:treeReduce` runs the peers' own loop.
 * @param {import('./index.js').Trial & { withKernel?: boolean }} trial
 */
async function prepare(trial) {
  const store = await openFilled(trial);
  const { kernelNamed } = await trial.load();
  let sum;
  trial.defer({ close: () => store.release(sum) });
  return {
    async run() {
      for (let pass = 0; pass < trial.passes; pass++) {
        store.release(sum);
        sum = await (trial.withKernel ? store.array.treeReduce(kernelNamed('accumulate')) : store.sum());
      }
    },
    check: () => checkSum(sum, trial),
  };
}

const sizes = [8, 64].map((size) => ({ size, bytes: size * MiB, count: 512 / size }));

/** @type {import('./index.js').Row[]} */
export default [
  ...sizes.map(({ size, bytes, count }) => ({
    name: `sum ${size} MiB`,
    settings: { bytes, count, warmUpCount: count },
    entrants: ['ours', 'ours:treeReduce', ...javascriptPeers],
    variants: { 'ours:treeReduce': { withKernel: true } },
    targets: [{ against: javascriptPeers, min: 1.2 }],
    charted: true,
  })),
  // A memory map is slowest the first time that it is read.
  ...sizes.map(({ size, bytes, count }) => ({
    name: `sum ${size} MiB eight times over`,
    settings: { bytes, count, passes: 8 },
    entrants: ['ours', 'lmdb'],
  })),
].map((row) => ({ unit: 'MiB/s', prepare, ...row }));
