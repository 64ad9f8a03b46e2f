import { MiB } from '../workload/elements.js';
import { checkStore, openFilled } from '../workload/stores.js';

/** Applies `2x + 1` three times. @param {import('./index.js').Trial & { fused?: boolean }} trial */
async function prepare(trial) {
  const { asStore, kernelNamed } = await trial.load();
  const { array } = await openFilled(trial);
  const affine = kernelNamed('affine');
  const step = async (source) => trial.defer(await source.map(affine));
  return {
    run: trial.fused
      ? async () => trial.defer(await array.lazy().map(affine).map(affine).map(affine).toDisk())
      : () => step(array).then(step).then(step),
    check: (result) => checkStore(asStore(result, trial), trial, { scale: 8, offset: 7 }),
  };
}

/** @type {import('./index.js').Row[]} */
export default [
  {
    name: 'fusion 8 MiB',
    unit: 'MiB/s',
    settings: { bytes: 8 * MiB, count: 64, copies: 4 },
    entrants: ['ours:fused', 'ours:three-maps'],
    variants: { 'ours:fused': { fused: true } },
    targets: [{ of: 'ours:fused', against: ['ours:three-maps'], min: 2 }],
    prepare,
  },
];
