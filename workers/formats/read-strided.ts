import { mapAtOnce } from '../../src/async/map-at-once.js';
import { GATHER_BYTES, NEAR_BYTES } from '../../src/formats/planning.js';
import type { Ranges } from '../../src/formats/stamp.js';
import { withScratch } from './scratch.js';
import { type Axis, offsetsOf, stridedCopy } from './strided-copy.js';

/** Reads that start together are merged, or sent side by side, by a remote storage. */
const READS_AT_ONCE = 256;

/** Bytes in memory, as a file. */
export function inMemory(bytes: Uint8Array): Ranges {
  return {
    size: bytes.length,
    async read(targets, position) {
      let at = position;
      for (const target of targets) {
        target.set(bytes.subarray(at, at + target.length));
        at += target.length;
      }
    },
  };
}

/** A file that adds the bytes of each read to a count. */
export function counted(file: Ranges, count: { fetched: number }): Ranges {
  return {
    size: file.size,
    read(targets, position) {
      for (const { length } of targets) count.fetched += length;
      return file.read(targets, position);
    },
  };
}

/**
 * Copies items from a file, where the first is at `start`, to memory. Runs that are long or far apart are read
 * straight to their places. Others are gathered, a bounded amount at a time.
 */
export async function readStrided(
  file: Ranges,
  start: number,
  target: Uint8Array,
  axes: Axis[],
): Promise<void> {
  const readRuns = async (
    position: number,
    bytes: Uint8Array,
    outer: Axis[],
    length: number,
  ): Promise<void> => {
    await mapAtOnce(offsetsOf(outer), READS_AT_ONCE, ([from, to]) =>
      file.read([bytes.subarray(to, to + length)], position + from),
    );
  };
  const run = axes[axes.length - 1].length;
  if (run >= GATHER_BYTES / 4 || axes.length === 1 || (run >= NEAR_BYTES && gather(axes).span === run)) {
    return readRuns(start, target, axes.slice(0, -1), run);
  }

  return withScratch(async (allocate) => {
    const scratch = allocate(Math.min(gather(axes).bytes, GATHER_BYTES));
    const readPart = async (position: number, bytes: Uint8Array, part: Axis[]): Promise<void> => {
      const [first, ...rest] = part;
      const plan = gather(part);
      if (plan.bytes <= scratch.length) {
        await readRuns(position, scratch, plan.reads, plan.span);
        return stridedCopy(scratch, bytes, plan.copy);
      }
      const step = Math.floor(scratch.length / plan.copy[0].from);
      for (let at = 0; at < first.length; at += Math.max(1, step)) {
        const slice = step > 1 ? [{ ...first, length: Math.min(step, first.length - at) }, ...rest] : rest;
        await readPart(position + at * first.from, bytes.subarray(at * first.to), slice);
      }
    };
    await readPart(start, target, axes);
  });
}

/** How to fetch items as spans, each with its small gaps, that are laid end to end in `bytes` of memory. */
function gather(axes: Axis[]): { reads: Axis[]; span: number; bytes: number; copy: Axis[] } {
  const copy = [...axes];
  const reads: Axis[] = [];
  let span = 1;
  let bytes = 1;
  for (let level = axes.length - 1; level >= 0; level--) {
    const { length, from, to } = axes[level];
    if (reads.length === 0 && from - span <= NEAR_BYTES) {
      span += (length - 1) * from;
      bytes = span;
    } else {
      reads.unshift({ length, from, to: bytes });
      copy[level] = { length, from: bytes, to };
      bytes *= length;
    }
  }
  return { reads, span, bytes, copy };
}
