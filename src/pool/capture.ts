import { failure } from '../errors/errors.js';
import { KiB } from '../errors/limits.js';
import { detach } from '../memory/detach.js';
import { copyParts, isWorthMoving } from '../values/allocate-parts.js';
import { fillsBuffer, type Packed } from '../values/packed.js';
import { STRUCTURE } from '../values/part-types.js';

/** Buffers up to this size are copied during the call. Larger ones are borrowed. */
const COPY_BYTES = 64 * KiB;

/** Bytes sampled from a borrowed buffer: runs of 8, so that each holds a whole number of any type. */
const SAMPLES = 64;
const SAMPLE_BYTES = 8;

/** A value on its way to a file. Its parts are ours, except those in `borrowed`. */
export interface Captured {
  packed: Packed;
  /** Parts that still view the caller's memory, each with a fingerprint taken at the call. */
  borrowed: { part: Uint8Array; fingerprint: number }[];
}

/** Copies a value's small buffers, and borrows its large ones. */
export function borrow(packed: Packed): Captured {
  const borrowed: Captured['borrowed'] = [];
  copyParts(packed, (part, n) => {
    if (packed.types[n] === STRUCTURE) return false;
    if (part.length > COPY_BYTES) borrowed.push({ part, fingerprint: fingerprintOf(part) });
    return part.length <= COPY_BYTES;
  });
  return { packed, borrowed };
}

/**
 * Takes the values' buffers from the caller. One that can't be taken whole is copied and left intact. If
 * `values` throws, none is taken.
 */
export function take(values: Iterable<Packed>): Captured[] {
  // All copies come first: a buffer may be behind several parts, of which only one can have it.
  const claims = new Map<ArrayBufferLike, { packed: Packed; n: number }>();
  const captured = Array.from(values, (packed): Captured => {
    copyParts(packed, (part, n) => {
      if (packed.types[n] === STRUCTURE) return false;
      if (!fillsBuffer(part) || !isWorthMoving(part, n) || claims.has(part.buffer)) return true;
      claims.set(part.buffer, { packed, n });
      return false;
    });
    return { packed, borrowed: [] };
  });
  for (const [buffer, { packed, n }] of claims) {
    const moved = detach(buffer as ArrayBuffer);
    packed.parts[n] = moved ? new Uint8Array(moved) : new Uint8Array(packed.parts[n]);
  }
  return captured;
}

/** Whether a borrowed buffer has been detached, or changed in one of the sampled places. */
export function wasModified({ borrowed }: Captured): boolean {
  return borrowed.some(({ part, fingerprint }) => part.length === 0 || fingerprintOf(part) !== fingerprint);
}

/** The error for a write of which {@link wasModified} is true. */
export function modified(index: number): Error {
  const message = `Element ${index} was not written, because one of its buffers changed during the write. Await set() before you reuse a buffer, or pass a copy.`;
  return failure('ERR_MODIFIED_DURING_WRITE', message, { index });
}

/** FNV-1a over evenly spread samples, the first and last bytes among them. */
function fingerprintOf(part: Uint8Array): number {
  const spacing = (part.length - SAMPLE_BYTES) / (SAMPLES - 1);
  let hash = 0x811c9dc5;
  for (let sample = 0; sample < SAMPLES; sample++) {
    const start = Math.round(sample * spacing);
    for (let n = 0; n < SAMPLE_BYTES; n++) hash = Math.imul(hash ^ part[start + n], 0x01000193);
  }
  return hash;
}
