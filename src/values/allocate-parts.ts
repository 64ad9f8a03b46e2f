import { KiB } from '../errors/limits.js';
import { spareMemory } from '../memory/spare-memory.js';
import type { Packed } from './packed.js';

/** Node searches a transfer list once per entry, so a value's small parts share a buffer past this many. */
const MANY_PARTS = 1024;
const SMALL_PART_BYTES = 64 * KiB;

/** Keeps a shared buffer far below the largest that Node allows. */
const SHARED_BYTES = 1024 * SMALL_PART_BYTES;

/** Memory, not zeroed, for parts of the given lengths. Its buffers can all be transferred. */
export function allocateParts(lengths: readonly number[]): Uint8Array[] {
  let shared: Uint8Array | undefined;
  return lengths.map((length, n) => {
    if (n < MANY_PARTS || length > SMALL_PART_BYTES) return new Uint8Array(spareMemory.take(length));
    if (!shared || length >= shared.length) {
      shared = new Uint8Array(Math.min(SHARED_BYTES, (length + 1) * (lengths.length - n)));
    }
    const part = shared.subarray(0, length);
    shared = shared.subarray(length);
    return part;
  });
}

/** Replaces the chosen parts of a value with copies, in memory from {@link allocateParts}. */
export function copyParts({ parts }: Packed, isChosen: (part: Uint8Array, n: number) => boolean): void {
  const chosen: number[] = [];
  for (let n = 0; n < parts.length; n++) if (isChosen(parts[n], n)) chosen.push(n);
  allocateParts(chosen.map((n) => parts[n].length)).forEach((copy, position) => {
    copy.set(parts[chosen[position]]);
    parts[chosen[position]] = copy;
  });
}

/** Whether moving a part's own buffer is better than copying it. */
export function isWorthMoving(part: Uint8Array, n: number): boolean {
  return n < MANY_PARTS || part.length > SMALL_PART_BYTES;
}
