import { checkSum, GiB, MiB } from '../workload/elements.js';

const bytes = 8 * MiB;

/** Generates an array on disk, then maps and reduces it in one pipeline. @param {import('./index.js').Trial} trial */
async function prepare(trial) {
  const { kernelNamed, library, sharedPool } = await trial.load();
  const options = { args: trial.bytes, path: trial.folder, pool: sharedPool(trial.threads) };
  return {
    async run() {
      const array = await library.SerializedElementArray.generate(
        [trial.count],
        kernelNamed('generateElement'),
        options,
      );
      return trial.defer(array).lazy().map(kernelNamed('affine')).treeReduce(kernelNamed('accumulate'));
    },
    check: (sum) => checkSum(sum, trial, { scale: 2, offset: 1 }),
    figure: () => process.resourceUsage().maxRSS / 1024,
  };
}

const entrants = ['ours:2GiB', 'ours:4GiB', 'ours:20GiB'];

/** @type {import('./index.js').Row[]} */
export default [
  {
    name: 'peak RSS 8 MiB',
    unit: 'MiB',
    settings: { bytes, count: (2 * GiB) / bytes, warmUpCount: 0, copies: 1 },
    entrants,
    variants: {
      'ours:4GiB': { count: (4 * GiB) / bytes },
      'ours:20GiB': { count: (20 * GiB) / bytes, maxRuns: 1 },
    },
    targets: [
      ...entrants.map((of) => ({ of, max: 300 })),
      { of: 'ours:20GiB', against: ['ours:2GiB'], min: 1 / 1.1, max: 1.1 },
    ],
    prepare,
  },
];
