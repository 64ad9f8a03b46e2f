import { mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { mainThreadStore } from './main-thread-store.js';

/** @param {string} parent @param {boolean} flush @returns {import('./main-thread-store.js').Backend} */
function backend(parent, flush) {
  const folder = mkdtempSync(join(parent, 'plain-'));
  return {
    inFlight: 1,
    read: (index) => deserialize(readFileSync(join(folder, `${index}.bin`))),
    write: (index, value) => writeFileSync(join(folder, `${index}.bin`), serialize(value), { flush }),
    sibling: async () => backend(parent, flush),
  };
}

/** @param {string} folder @param {import('../jobs/index.js').Settings} settings */
export async function open(folder, settings) {
  return mainThreadStore(backend(folder, settings.durable ?? false), settings);
}
