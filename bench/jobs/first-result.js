import { checkElement, KiB, makeElement } from '../workload/elements.js';

/**
 * In a process that has not loaded the contender yet: import it, store one element, map it and read it back.
 * @param {import('./index.js').Trial} trial
 */
async function prepare(trial) {
  const element = makeElement(trial, 0);
  return {
    async run() {
      const store = await trial.open();
      await store.put(0, element);
      return (await store.map()).get(0);
    },
    check: (value) => checkElement(value, trial, 0, { scale: 2, offset: 1 }),
  };
}

/** @type {import('./index.js').Row[]} */
export default [
  {
    name: 'first result in a new process',
    unit: 'ms',
    settings: { bytes: 4 * KiB, count: 1, warmUpCount: 0 },
    entrants: ['ours', 'plain', 'lmdb', 'piscina'],
    targets: [{ against: ['piscina'], max: 1.5 }],
    prepare,
  },
];
