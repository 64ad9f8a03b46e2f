import { MiB } from '../workload/elements.js';
import { affine } from '../workload/kernels.js';
import { checkStore, openFilled } from '../workload/stores.js';

/** Reads, changes on the main thread and overwrites each element, forth and then back. @param {import('./index.js').Trial} trial */
async function prepare(trial) {
  const store = await openFilled(trial);
  const forth = Array.from({ length: trial.count }, (_, index) => index);
  return {
    async run() {
      for (const index of [...forth, ...forth.toReversed()])
        await store.put(index, affine(await store.get(index)));
    },
    check: () => checkStore(store, trial, { scale: 4, offset: 3 }),
  };
}

/** @type {import('./index.js').Row[]} */
export default [
  {
    name: 'sweep 64 MiB',
    unit: 'MiB/s',
    settings: { bytes: 64 * MiB, count: 4, warmUpCount: 1, passes: 2 },
    entrants: ['ours', 'plain'],
    targets: [{ against: ['plain'], min: 2 }],
    charted: true,
    prepare,
  },
];
