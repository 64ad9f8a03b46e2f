import { nativeChecksums } from '../../src/storage/checksum.js';

type Crc = (bytes: Uint8Array, seed: number) => number;

let fastest: Crc | undefined;

/** The CRC-32C of the views, joined. */
export function crc32c(views: readonly Uint8Array[]): number {
  fastest ??= nativeChecksums()?.crc32c ?? portableCrc32c();
  let sum = 0;
  for (const view of views) sum = fastest(view, sum);
  return sum;
}

/** CRC-32C without the optional native package. It takes four bytes at a step, each with a table of its own. */
export function portableCrc32c(): Crc {
  const table = new Int32Array(4 * 256);
  for (let n = 0; n < table.length; n++) {
    let value = n < 256 ? n : table[n - 256];
    for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? 0x82f63b78 : 0);
    table[n] = value;
  }
  return (bytes, seed) => {
    const words = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    let sum = ~seed;
    let at = 0;
    for (; at + 4 <= bytes.length; at += 4) {
      sum ^= words.getInt32(at, true);
      const low = table[768 + (sum & 255)] ^ table[512 + ((sum >> 8) & 255)];
      sum = low ^ table[256 + ((sum >> 16) & 255)] ^ table[sum >>> 24];
    }
    for (; at < bytes.length; at++) sum = (sum >>> 8) ^ table[(sum ^ bytes[at]) & 255];
    return ~sum >>> 0;
  };
}
