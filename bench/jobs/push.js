import assert from 'node:assert/strict';
import { checkElement, KiB, makeElement } from '../workload/elements.js';

/**
 * Pushes onto a kept store of `count` elements, awaiting each. Every pass first cuts the store back,
 * untimed, so that the short one stays short.
 * @param {import('./index.js').Trial} trial
 */
async function prepare(trial) {
  const { library, sharedPool } = await trial.load();
  const options = { path: trial.folder, name: 'kept', pool: sharedPool(trial.threads) };
  function* elements(start, length) {
    for (let index = start; index < start + length; index++) yield makeElement(trial, index);
  }
  const array = trial.defer(await library.disk(elements(0, trial.count), options));
  const added = [...elements(trial.count, Math.min(trial.count, 50))];
  let milliseconds = 0;
  return {
    async run() {
      for (let pass = 0; pass < trial.passes; pass++) {
        await array.resize(trial.count);
        const start = performance.now();
        for (const value of added) await array.push(value);
        milliseconds += performance.now() - start;
      }
    },
    async check() {
      await array.close();
      const reopened = trial.defer(await library.SerializedElementArray.open(array.pathname));
      assert.equal(reopened.assignedCount, trial.count + added.length);
      for (let index = trial.count - 1; index < reopened.length; index++)
        checkElement(await reopened.get(index), trial, index);
    },
    figure: () => (1000 * milliseconds) / (trial.passes * added.length),
  };
}

/** @type {import('./index.js').Row[]} */
export default [
  {
    name: 'push 1 KiB',
    unit: 'µs/element',
    settings: { bytes: KiB, count: 100, warmUpCount: 100, passes: 40, copies: 1 },
    entrants: ['ours:at-100', 'ours:at-100000'],
    variants: { 'ours:at-100000': { count: 100_000, maxRuns: 3 } },
    targets: [{ of: 'ours:at-100000', against: ['ours:at-100'], min: 1 / 1.3, max: 1.3 }],
    prepare,
  },
];
