import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { closeSync, openSync, readSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Unavailable } from '../harness/page-cache.js';
import { checkElement, fill, GiB, MiB } from '../workload/elements.js';
import { openFilled } from '../workload/stores.js';

const HEADER_BYTES = 128;

/** @typedef {import('./index.js').Trial} Trial */

/** Writes a .npy file with one row per element, without the library. @param {Trial} trial */
function writeFile({ folder, bytes, count }) {
  const path = join(folder, 'in.npy');
  const file = openSync(path, 'w');
  const text = `{'descr': '<f8', 'fortran_order': False, 'shape': (${count}, ${bytes / 8}), }`;
  const start = `\x93NUMPY\x01\x00${String.fromCharCode(HEADER_BYTES - 10)}\x00${text}`;
  writeFileSync(file, `${start.padEnd(HEADER_BYTES - 1)}\n`, 'latin1');
  const row = new Float64Array(bytes / 8);
  for (let index = 0; index < count; index++) writeFileSync(file, fill(row, index));
  closeSync(file);
  return path;
}

/** @param {string} path @param {Trial} trial */
function checkFile(path, trial) {
  assert.equal(statSync(path).size, HEADER_BYTES + trial.bytes * trial.count);
  const file = openSync(path, 'r');
  const row = new Float64Array(trial.bytes / 8);
  for (let index = 0; index < trial.count; index++) {
    readSync(file, row, 0, trial.bytes, HEADER_BYTES + index * trial.bytes);
    checkElement(row, trial, index);
  }
  closeSync(file);
}

/** The system's own copy of the same file, with its bytes really copied. @param {Trial} trial */
function prepareCopy(trial) {
  if (process.platform !== 'linux') throw new Unavailable('a copy that is no clone needs GNU cp');
  const [from, to] = [writeFile(trial), join(trial.folder, 'out.npy')];
  return {
    run: async () => execFileSync('cp', ['--reflink=never', from, to]),
    check: () => checkFile(to, trial),
  };
}

/** @param {Trial} trial */
async function prepareImport(trial) {
  const { importNpy } = await import('../../dist/src/npy/index.js');
  const { library, sharedPool } = await trial.load();
  const file = writeFile(trial);
  const options = { path: trial.folder, pool: sharedPool(trial.threads), rowsPerElement: 1 };
  return {
    run: async () => trial.defer(await importNpy(file, options)),
    async check(array) {
      assert.equal(array.assignedCount, trial.count);
      await array.forEach(({ data }, index) => {
        checkElement(data, trial, index);
        library.release(data);
      });
    },
  };
}

/** @param {Trial} trial */
async function prepareExport(trial) {
  const { exportNpy } = await import('../../dist/src/npy/index.js');
  const { array } = await openFilled(trial);
  const file = join(trial.folder, 'out.npy');
  return { run: () => exportNpy(array, file), check: () => checkFile(file, trial) };
}

/** @param {Trial} trial */
async function prepareRoundTrip(trial) {
  const { exportNpy } = await import('../../dist/src/npy/index.js');
  const importing = await prepareImport(trial);
  const file = join(trial.folder, 'out.npy');
  return {
    run: async () => exportNpy(await importing.run(), file),
    check: () => checkFile(file, trial),
    figure: () => process.resourceUsage().maxRSS / 1024,
  };
}

const bytes = 8 * MiB;

/** @type {import('./index.js').Row[]} */
export default [
  ...Object.entries({ import: prepareImport, export: prepareExport }).map(([direction, prepare]) => ({
    name: `npy ${direction} 512 MiB file`,
    unit: 'MiB/s',
    settings: { bytes, count: (512 * MiB) / bytes, copies: 2 },
    entrants: ['ours', 'limit:cp'],
    variants: { 'limit:cp': { isCopy: true } },
    targets: [{ against: ['limit:cp'], min: 0.5 }],
    prepare: async (trial) => (trial.isCopy ? prepareCopy(trial) : prepare(trial)),
  })),
  {
    name: 'npy round trip RSS 5 GiB file',
    unit: 'MiB',
    settings: { bytes, count: (5 * GiB) / bytes, warmUpCount: 0, maxRuns: 1 },
    entrants: ['ours'],
    targets: [{ max: 300 }],
    prepare: prepareRoundTrip,
  },
];
