import { setTimeout as sleep } from 'node:timers/promises';
import { checkEnds, fill, MiB } from '../workload/elements.js';
import { checkStore } from '../workload/stores.js';

/**
 * The longest gap between the ticks of a 1 ms timer, while writing and then reading. The timer gets
 * a turn after each element, so a synchronous store is charged for one element at a time.
 * @param {import('./index.js').Trial} trial
 */
async function prepare(trial) {
  const store = await trial.open();
  const values = Array.from({ length: trial.count }, (_, index) => fill(store.allocate(), index));
  let longest = 0;
  return {
    async run() {
      let last = performance.now();
      const timer = setInterval(() => {
        const now = performance.now();
        longest = Math.max(longest, now - last);
        last = now;
      }, 1);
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
      clearInterval(timer);
    },
    check: () => checkStore(store, trial),
    figure: () => longest,
  };
}

/** @type {import('./index.js').Row[]} */
export default [
  {
    name: 'event-loop stall 64 MiB',
    unit: 'ms',
    settings: { bytes: 64 * MiB, count: 4 },
    entrants: ['ours', 'plain'],
    targets: [
      { against: ['plain'], max: 1 / 10 },
      { against: ['plain'], max: 1 / 20 },
    ],
    prepare,
  },
];
