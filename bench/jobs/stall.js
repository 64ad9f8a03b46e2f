import { setTimeout as sleep } from 'node:timers/promises';
import { checkEnds, fill, MiB } from '../workload/elements.js';
import { checkStore } from '../workload/stores.js';
import { contextOf, JOBS, SETTINGS } from './tensor.js';

/** The longest gap between the ticks of a 1 ms timer, while `work` runs. */
async function longestStall(work) {
  let longest = 0;
  let last = performance.now();
  const tick = () => {
    const now = performance.now();
    longest = Math.max(longest, now - last);
    last = now;
  };
  const timer = setInterval(tick, 1);
  await work();
  tick();
  clearInterval(timer);
  return longest;
}

/**
 * Writes and then reads. The timer gets a turn after each element, so a synchronous store is charged for one
 * element at a time.
 * @param {import('./index.js').Trial} trial
 */
async function prepareStore(trial) {
  const store = await trial.open();
  const values = Array.from({ length: trial.count }, (_, index) => fill(store.allocate(), index));
  let longest;
  return {
    async run() {
      longest = await longestStall(async () => {
        for (const [index, value] of values.entries()) {
          await store.setRange(index, [value]);
          await sleep(2);
        }
        for (const index of values.keys()) {
          const value = await store.get(index);
          checkEnds(value, trial, index);
          store.release(value);
          await sleep(2);
        }
      });
    },
    check: () => checkStore(store, trial),
    figure: () => longest,
  };
}

/** Runs every tensor job in turn. @param {import('./index.js').Trial} trial */
async function prepareTensors(trial) {
  const context = await contextOf(trial);
  const jobs = [];
  for (const { steps } of JOBS) jobs.push(await steps(context));
  let longest;
  return {
    async run() {
      const results = [];
      longest = await longestStall(async () => {
        for (const job of jobs) results.push(await job.run());
      });
      return results;
    },
    async check(results) {
      for (const [n, job] of jobs.entries()) await job.check(results[n]);
    },
    figure: () => longest,
  };
}

/** @type {import('./index.js').Row[]} */
export default [
  {
    name: 'event-loop stall 64 MiB',
    unit: 'ms',
    settings: { bytes: 64 * MiB, count: 4 },
    entrants: ['ours', 'ours:tensor-jobs', 'plain'],
    variants: { 'ours:tensor-jobs': { ...SETTINGS, copies: 7 } },
    targets: [
      { of: 'ours:tensor-jobs', against: ['plain'], max: 1 / 20 },
      { against: ['plain'], max: 1 / 20 },
    ],
    prepare: (trial) => (trial.columns ? prepareTensors(trial) : prepareStore(trial)),
  },
];
