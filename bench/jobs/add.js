import { MiB } from '../workload/elements.js';
import { checkStore, openFilled } from '../workload/stores.js';

/** Adds `x` and `2x + 1`, held in two arrays. @param {import('./index.js').Trial & { builtIn?: boolean }} trial */
async function prepare(trial) {
  const { asStore, kernelNamed, library } = await trial.load();
  const store = await openFilled(trial);
  const [a, b] = [store.array, (await store.map()).array];
  const add = trial.builtIn ? () => a.add(b) : () => library.zip(a, b).map(kernelNamed('addPair')).toDisk();
  return {
    run: async () => trial.defer(await add()),
    check: (result) => checkStore(asStore(result, trial), trial, { scale: 3, offset: 1 }),
  };
}

/** @type {import('./index.js').Row[]} */
export default [
  {
    name: 'add 8 MiB',
    unit: 'ms',
    settings: { bytes: 8 * MiB, count: 64 },
    entrants: ['ours:built-in', 'ours:zip-kernel'],
    variants: { 'ours:built-in': { builtIn: true } },
    targets: [{ of: 'ours:built-in', against: ['ours:zip-kernel'], max: 1.2 }],
    prepare,
  },
];
