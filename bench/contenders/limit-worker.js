import { closeSync, openSync, readSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { parentPort } from 'node:worker_threads';

// Resolved from the library's own dependencies, so both sides use the same implementation.
const { crc32 } = await import('@node-rs/crc32').catch(() => import('node:zlib'));

/** Reads or writes one element a block at a time, summing each block while it is in the CPU cache. */
function moveElement({ direction, folder, checksums, blockBytes }, index, value) {
  const reading = direction === 'read';
  const blocks = Math.ceil(value.byteLength / blockBytes);
  const file = openSync(join(folder, `${index}.bin`), reading ? 'r' : 'w');
  for (let k = 0; k < blocks; k++) {
    const position = k * blockBytes;
    const block = Buffer.from(value.buffer, position, Math.min(blockBytes, value.byteLength - position));
    if (!reading) checksums[index * blocks + k] = crc32(block);
    const moved = (reading ? readSync : writeSync)(file, block, 0, block.length, position);
    if (moved !== block.length) throw new Error(`Short ${direction} in element ${index}`);
    if (reading && crc32(block) !== checksums[index * blocks + k]) {
      throw new Error(`Wrong checksum in element ${index}`);
    }
  }
  closeSync(file);
}

parentPort.on('message', (task) => {
  const claim = () => Atomics.add(task.claimed, 0, 1);
  for (let k = claim(); k < task.values.length; k = claim())
    moveElement(task, task.start + k, task.values[k]);
  parentPort.postMessage('done');
});
