import assert from 'node:assert/strict';
import { seededIntegers } from '../support/npy-file.js';

const random = seededIntegers(15);

/** The bytes of a block's items from `start` up to `end` on each axis. */
export function bytesInWindow({ shape, data }, ranges) {
  const cut = (bytes, axis) => {
    if (axis === shape.length) return bytes;
    const { start, end } = ranges[axis];
    const step = bytes.length / shape[axis];
    if (axis === shape.length - 1) return bytes.subarray(start * step, end * step);
    const parts = Array.from({ length: end - start }, (_, n) =>
      bytes.subarray((start + n) * step, (start + n + 1) * step),
    );
    return Buffer.concat(parts.map((part) => cut(part, axis + 1)));
  };
  return cut(Buffer.from(data.buffer, data.byteOffset, data.byteLength), 0);
}

/** Checks that random windows of a tensor are those of the block that is all of it. */
export async function assertWindows(tensor, block, count) {
  for (let n = 0; n < count && block.data.length > 1; n++) {
    const ranges = block.shape.map((length) => {
      const start = random(length);
      return { start, end: start + 1 + random(length - start) };
    });
    const { data } = await tensor.select(ranges).read();
    assert.ok(
      bytesInWindow(block, ranges).equals(new Uint8Array(data.buffer, data.byteOffset, data.byteLength)),
      JSON.stringify(ranges),
    );
  }
}
