import type { RealDtype } from '../../src/values/real-dtypes.js';
import { forEach, i32, offset } from './instructions.js';
import { forGroups, Items, spacingOf } from './items.js';
import { kernel } from './kernel.js';
import { threadMemory } from './memory.js';

/** One axis of a copy, with its strides in items. */
export interface Axis {
  length: number;
  from: number;
  to: number;
}

const WORDS: Record<number, RealDtype> = { 1: 'uint8', 2: 'uint16', 4: 'uint32', 8: 'uint64' };

/** From this length on, a contiguous run is quickest moved by the system's own copy. */
const LONG_RUN_BYTES = 512;

/** The rows that are copied together, so that a transposition uses all of each cache line on both sides. */
const BAND = 32;

const NO_AXIS: Axis = { length: 1, from: 1, to: 1 };

/** Copies items between two strided layouts that do not overlap. Every bit is kept. */
export function copyStrided(from: number, to: number, itemBytes: number, layout: Axis[]): void {
  if (layout.some(({ length }) => length === 0)) return;
  const wordBytes = Math.min(8, itemBytes & -itemBytes);
  const words = itemBytes / wordBytes;
  const axes = merged([
    { length: words, from: 1, to: 1 },
    ...layout.map(({ length, from, to }) => ({ length, from: from * words, to: to * words })),
  ]);
  const columns = axes.shift() ?? NO_AXIS;
  let copy: (from: number, to: number) => void;
  if (columns.from === 1 && columns.to === 1 && columns.length * wordBytes >= LONG_RUN_BYTES) {
    const bytes = new Uint8Array(threadMemory().buffer);
    copy = (from, to) => bytes.copyWithin(to, from, from + columns.length * wordBytes);
  } else {
    const rows = axes.sort((a, b) => Math.abs(a.from) - Math.abs(b.from)).shift() ?? NO_AXIS;
    copy = blockCopy(wordBytes, rows, columns);
  }
  const walk = (depth: number, from: number, to: number): void => {
    const axis = axes[depth];
    if (!axis) copy(from, to);
    for (let n = 0; n < (axis?.length ?? 0); n++) {
      walk(depth - 1, from + n * axis.from * wordBytes, to + n * axis.to * wordBytes);
    }
  };
  walk(axes.length - 1, from, to);
}

/** The fewest axes that say the same, from the target's innermost outwards. */
function merged(layout: Axis[]): Axis[] {
  const axes: Axis[] = [];
  for (const axis of layout
    .filter(({ length }) => length > 1)
    .sort((a, b) => Math.abs(a.to) - Math.abs(b.to))) {
    const inner = axes.at(-1);
    if (inner && axis.from === inner.from * inner.length && axis.to === inner.to * inner.length)
      inner.length *= axis.length;
    else axes.push(axis);
  }
  return axes;
}

function blockCopy(bytes: number, rows: Axis, columns: Axis): (from: number, to: number) => void {
  const spacings = [spacingOf(columns.from), spacingOf(columns.to)];
  const run = kernel(`copy ${bytes} ${spacings}`, 8, (from, to, rows, columns, ...strides) => {
    forEach(rows, BAND, (first) => {
      forGroups(columns, 8, (column, group) => {
        const [source, target] = [from, to].map((start, side) => {
          const [rowStride, columnStride] = strides.slice(2 * side);
          const corner = offset(offset(start, first, rowStride), column, columnStride);
          return { items: new Items(WORDS[bytes], spacings[side], columnStride, group), corner, rowStride };
        });
        forEach(i32.min(BAND, i32.sub(rows, first)), 1, (row) => {
          const value = source.items.load(offset(source.corner, row, source.rowStride));
          target.items.store(offset(target.corner, row, target.rowStride), value);
        });
      });
    });
  });
  const strides = [rows.from, columns.from, rows.to, columns.to].map((stride) => stride * bytes);
  return (from, to) => run(from, to, rows.length, columns.length, ...strides);
}
