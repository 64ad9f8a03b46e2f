import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import FileSystemStore from '@zarrita/storage/fs';
import * as zarr from 'zarrita';
import { mainThreadStore } from './main-thread-store.js';

/** The size of libuv's thread pool, which does this store's file calls. */
const IN_FLIGHT = 4;

/**
 * @param {string} parent
 * @param {import('../jobs/index.js').Settings} settings
 * @returns {Promise<import('./main-thread-store.js').Backend>}
 */
async function backend(parent, settings) {
  const { compression, itemBytes = 8 } = settings;
  const length = settings.bytes / itemBytes;
  const array = await zarr.create(new FileSystemStore(mkdtempSync(join(parent, 'zarrita-'))), {
    dtype: `float${8 * itemBytes}`,
    shape: [settings.count * length],
    chunkShape: [length],
    ...(compression && {
      codecs: [
        { name: 'bytes', configuration: { endian: 'little' } },
        { name: 'numcodecs.shuffle', configuration: { elementsize: itemBytes } },
        { name: compression.codec, configuration: { level: compression.level } },
      ],
    }),
  });
  return {
    inFlight: IN_FLIGHT,
    read: async (index) => (await array.getChunk([index])).data,
    write: (index, data) =>
      zarr.set(array, [zarr.slice(index * length, (index + 1) * length)], {
        data,
        shape: [length],
        stride: [1],
      }),
    sibling: () => backend(parent, settings),
  };
}

/** @param {string} folder @param {import('../jobs/index.js').Settings} settings */
export async function open(folder, settings) {
  return mainThreadStore(await backend(folder, settings), settings);
}

/** Opens a store of whole chunks of rows. @param {string} path */
export async function openZarr(path) {
  const array = await zarr.open(new FileSystemStore(path), { kind: 'array' });
  async function sum() {
    const indices = Array(array.shape[0] / array.chunks[0]).keys();
    let total = 0;
    const drain = async () => {
      for (const index of indices) {
        const { data } = await array.getChunk([index, 0]);
        total += sumOf(data);
      }
    };
    await Promise.all(Array.from({ length: IN_FLIGHT }, drain));
    return total;
  }
  return { sum };
}

/** @param {Float32Array} data */
function sumOf(data) {
  let total = 0;
  for (let n = 0; n < data.length; n++) total += data[n];
  return total;
}
