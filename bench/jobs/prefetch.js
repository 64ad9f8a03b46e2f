import assert from 'node:assert/strict';
import { checkEnds, fill, MiB } from '../workload/elements.js';

/** Arithmetic, not a wait on the clock, so that it slows down if the reads take its core. */
function compute(steps) {
  let x = 2;
  for (let step = 0; step < steps; step++) x = Math.sqrt(x + step);
  assert.ok(x > 0);
}

/** @param {() => unknown} work */
async function millisecondsOf(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/**
 * Sweeps through a cache of four elements, computing on this thread for as long as a read takes.
 * The figure is the sweep's time over that of the compute alone.
 * @param {import('./index.js').Trial & { prefetch?: boolean }} trial
 */
async function prepare(trial) {
  const { bytes, count, passes, threads, folder } = trial;
  const { library } = await trial.load();
  const pool = trial.defer(new library.WorkerPool({ threads, cacheBytes: 4.5 * bytes }));
  const array = trial.defer(await library.SerializedElementArray.create([count], { path: folder, pool }));
  const scratch = new Float64Array(bytes / 8);
  for (let index = 0; index < count; index++) await array.set(index, fill(scratch, index));

  const visits = passes * count;
  async function sweep(steps, prefetch) {
    for (let visit = 0; visit < visits; visit++) {
      const value = await array.getCached(visit % count);
      if (prefetch) array.prefetch([(visit + 1) % count, (visit + 2) % count]);
      checkEnds(value, trial, visit % count);
      compute(steps);
    }
  }
  const readAlone = () => millisecondsOf(() => sweep(0, false));
  const computeAlone = (steps) =>
    millisecondsOf(() => {
      for (let visit = 0; visit < visits; visit++) compute(steps);
    });

  // The first of each warms up.
  await readAlone();
  await computeAlone(1e5);
  const steps = Math.round((1e5 * (await readAlone())) / (await computeAlone(1e5)));
  let ratio = Number.NaN;
  return {
    async run() {
      const before = pool.stats.reads;
      const alone = await computeAlone(steps);
      ratio = (await millisecondsOf(() => sweep(steps, trial.prefetch))) / alone;
      return pool.stats.reads - before;
    },
    check: (reads) =>
      assert.ok(reads >= visits && reads <= visits + 2, `${reads} reads for ${visits} visits`),
    figure: () => ratio,
  };
}

/** @type {import('./index.js').Row[]} */
export default [
  {
    name: 'prefetch 8 MiB',
    unit: '× compute',
    settings: { bytes: 8 * MiB, count: 32, warmUpCount: 0, passes: 4 },
    entrants: ['ours:prefetch', 'ours:no-prefetch'],
    variants: { 'ours:prefetch': { prefetch: true } },
    targets: [{ of: 'ours:prefetch', max: 1.2 }],
    prepare,
  },
];
