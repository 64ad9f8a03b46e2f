import type { Shape } from '../../src/shapes/shape.js';

/** Items in memory: the bytes from the first one on, and the bytes from one to the next along each axis. */
export interface View {
  bytes: Uint8Array;
  strides: Shape;
}

/** One axis of a copy, with its strides on both sides. */
export interface Axis {
  length: number;
  from: number;
  to: number;
}

type Words = Uint8Array | Uint16Array | Uint32Array;

/** A box of this many words fits in the CPU's first cache, on both sides. */
const BOX_WORDS = 4096;

/** From this length, a call to copy a run costs less than a loop. */
const LONG_RUN_BYTES = 256;

/** The part of a view that starts at these coordinates. */
export function viewFrom({ bytes, strides }: View, start: Shape): View {
  return { bytes: bytes.subarray(offsetOf(start, strides)), strides };
}

/** How far the item at these coordinates is from the first. */
export function offsetOf(coordinates: Shape, strides: Shape): number {
  return coordinates.reduce((sum, coordinate, axis) => sum + coordinate * strides[axis], 0);
}

/**
 * The axes of a copy, in the source's order, slowest first. The bytes of an item are the last, and neighbours
 * that are as one on both sides are joined, so the last axis is always a run of bytes.
 */
export function axesOf(shape: Shape, from: Shape, to: Shape, itemBytes: number): Axis[] {
  const axes = [{ length: itemBytes, from: 1, to: 1 }];
  const sorted = shape
    .map((length, axis) => ({ length, from: from[axis], to: to[axis] }))
    .filter(({ length }) => length !== 1)
    .sort((a, b) => a.from - b.from || a.to - b.to);
  for (const axis of sorted) {
    const [inner] = axes;
    const isJoined = axis.from === inner.length * inner.from && axis.to === inner.length * inner.to;
    if (isJoined) inner.length *= axis.length;
    else axes.unshift(axis);
  }
  return axes;
}

/** The offsets, on both sides, of every position on these axes. */
export function* offsetsOf(axes: Axis[]): Generator<[from: number, to: number]> {
  const counters = axes.map(() => 0);
  for (let from = 0, to = 0, level = 0; level >= 0; ) {
    yield [from, to];
    for (level = axes.length - 1; level >= 0; level--) {
      const axis = axes[level];
      const step = ++counters[level] < axis.length ? 1 : 1 - axis.length;
      from += step * axis.from;
      to += step * axis.to;
      if (step === 1) break;
      counters[level] = 0;
    }
  }
}

/** Copies a box of items from one view to another. */
export function copyItems(source: View, target: View, shape: Shape, itemBytes: number): void {
  stridedCopy(source.bytes, target.bytes, axesOf(shape, source.strides, target.strides, itemBytes));
}

/**
 * Copies bytes along axes as {@link axesOf} gives them. Unless the runs are long, the longest axis is halved
 * until a box is small, so both sides are walked cache line by cache line. Every bit is kept.
 */
export function stridedCopy(source: Uint8Array, target: Uint8Array, layout: Axis[]): void {
  const outer = layout.slice(0, -1);
  const run = layout[outer.length].length;
  if (run >= LONG_RUN_BYTES) {
    for (const [from, to] of offsetsOf(outer)) target.set(source.subarray(from, from + run), to);
    return;
  }
  const bits = outer.reduce(
    (all, { from, to }) => all | from | to,
    run | source.byteOffset | target.byteOffset,
  );
  const Word = bits & 1 ? Uint8Array : bits & 2 ? Uint16Array : Uint32Array;
  const width = Word.BYTES_PER_ELEMENT;
  const [input, output] = [source, target].map(
    ({ buffer, byteOffset, length }) =>
      new Word(buffer as ArrayBuffer, byteOffset, Math.floor(length / width)),
  );
  const axes = outer.map(({ length, from, to }) => ({ length, from: from / width, to: to / width }));
  axes.push({ length: run / width, from: 1, to: 1 });

  const split = (from: number, to: number, volume: number): void => {
    if (volume <= BOX_WORDS) {
      const box = axes.toSorted((a, b) => b.length - a.length);
      copyBox(input, output, box, box.length - 1, from, to);
      return;
    }
    const axis = axes.reduce((a, b) => (b.length > a.length ? b : a));
    const { length } = axis;
    const half = Math.floor(length / 2);
    axis.length = half;
    split(from, to, (volume / length) * half);
    axis.length = length - half;
    split(from + half * axis.from, to + half * axis.to, (volume / length) * (length - half));
    axis.length = length;
  };
  split(
    0,
    0,
    axes.reduce((volume, { length }) => volume * length, 1),
  );
}

/** The first axis is the innermost loop. */
function copyBox(input: Words, output: Words, box: Axis[], depth: number, read: number, write: number): void {
  const { length, from, to } = box[depth];
  if (depth === 0) for (let n = 0; n < length; n++) output[write + n * to] = input[read + n * from];
  else
    for (let n = 0; n < length; n++) copyBox(input, output, box, depth - 1, read + n * from, write + n * to);
}
