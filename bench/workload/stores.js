import { checkElement, fill, MiB, makeElement } from './elements.js';

/** @typedef {import('../contenders/index.js').Store} Store */
/** @typedef {import('../jobs/index.js').Trial} Trial */

/** Elements per call where a job works in batches: 16 large ones, or 1,000 small ones. @param {number} bytes */
export function batchLength(bytes) {
  return bytes >= MiB / 2 ? 16 : 1000;
}

/** @param {Trial} trial @returns {Generator<[start: number, end: number]>} */
export function* batches({ bytes, count }) {
  const length = batchLength(bytes);
  for (let start = 0; start < count; start += length) yield [start, Math.min(start + length, count)];
}

/** Opens a store and writes every element to it. @param {Trial} trial */
export async function openFilled(trial) {
  const store = await trial.open();
  if (trial.structured || trial.bytes < MiB) {
    for (const [start, end] of batches(trial)) {
      const values = Array.from({ length: end - start }, (_, k) => makeElement(trial, start + k));
      await store.setRange(start, values);
    }
  } else {
    // Fresh memory for each large element would make set-up the longest part of the benchmark.
    const scratch = store.allocate();
    for (let index = 0; index < trial.count; index++) await store.setRange(index, [fill(scratch, index)]);
  }
  return store;
}

/**
 * Reads the whole store back and checks every number.
 * @param {Pick<Store, 'scan'>} store
 * @param {Trial} trial
 * @param {{ scale?: number, offset?: number }} [transform]
 */
export async function checkStore(store, trial, transform) {
  let seen = 0;
  await store.scan((value) => checkElement(value, trial, seen++, transform));
  if (seen !== trial.count) throw new Error(`Read ${seen} of ${trial.count} elements`);
}
