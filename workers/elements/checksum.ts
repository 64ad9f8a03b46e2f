import { createRequire } from 'node:module';
import { crc32 as portableCrc32 } from 'node:zlib';
import { workerUrl } from '../../src/messages/worker-url.js';

type Crc32 = (bytes: Uint8Array, seed: number) => number;

/** The optional native package gives the same CRC-32 as zlib, about twice as fast. */
function fastestCrc32(): Crc32 {
  try {
    return createRequire(workerUrl('checksum.js'))('@node-rs/crc32').crc32;
  } catch {
    return portableCrc32;
  }
}

const crc32 = fastestCrc32();

/** The CRC-32 of the views, joined. */
export function checksum(views: readonly Uint8Array[]): number {
  let sum = 0;
  // For an empty view, zlib can return 0 in place of the seed.
  for (const view of views) if (view.length > 0) sum = crc32(view, sum);
  return sum;
}
