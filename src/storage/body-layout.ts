import { KiB } from '../errors/limits.js';

/** The version of store.json, the index log and element files that this release writes. */
export const FORMAT_VERSION = 1;

/** Each block of a body has its own checksum. A block stays in the CPU cache between its read and its check. */
export const BLOCK_BYTES = 512 * KiB;

const ALIGNMENT = 16;
const PADDING = new Uint8Array(ALIGNMENT);

/** The length of a body: the parts in order, each starting on a multiple of 16. */
export function bodyLength(lengths: readonly number[]): number {
  let end = 0;
  for (const length of lengths) end += paddingAfter(end) + length;
  return end;
}

/**
 * Walks a body in runs of `size` bytes, yielding the views that make up each run.
 * @param padding Supplies the bytes between parts. A reader gives memory that it may overwrite.
 */
export function* bodyRuns(
  parts: readonly Uint8Array[],
  size: number,
  padding = (length: number): Uint8Array => PADDING.subarray(0, length),
): Generator<Uint8Array[]> {
  let run: Uint8Array[] = [];
  let position = 0;
  for (const part of parts) {
    const gap = paddingAfter(position);
    for (const piece of gap > 0 ? [padding(gap), part] : [part]) {
      const { length } = piece;
      for (let start = 0; start < length; ) {
        const count = Math.min(length - start, size - (position % size));
        run.push(count === length ? piece : piece.subarray(start, start + count));
        start += count;
        position += count;
        if (position % size === 0) {
          yield run;
          run = [];
        }
      }
    }
  }
  if (run.length > 0) yield run;
}

function paddingAfter(position: number): number {
  return (ALIGNMENT - (position % ALIGNMENT)) % ALIGNMENT;
}
