import { crc32 as portableCrc32 } from 'node:zlib';
import { loadPackage } from '../memory/packages.js';
import { processLimit } from '../memory/quotas.js';

type Crc32 = (bytes: Uint8Array, seed: number) => number;

let crc32: Crc32 | undefined;

/** The CRC-32 of the views, joined. `seed` is that of the bytes before them. */
export function checksum(views: readonly Uint8Array[], seed = 0): number {
  crc32 ??= nativeChecksums()?.crc32 ?? portableCrc32;
  let sum = seed;
  // For an empty view, zlib can return 0 in place of the seed.
  for (const view of views) if (view.length > 0) sum = crc32(view, sum);
  return sum;
}

/** The optional native package gives the same CRC-32 as zlib, about twice as fast. */
export function nativeChecksums(): Record<'crc32' | 'crc32c', Crc32> | undefined {
  // Its allocator reserves a gigabyte of addresses, which is too much of a small `ulimit -v`.
  if (processLimit('address space') < 2 ** 33) return undefined;
  try {
    return loadPackage('@node-rs/crc32');
  } catch {
    return undefined;
  }
}
