import type { Shape } from '../../index.js';
import { formatItems, formatScalar, type TypedBlock } from './format-numbers.js';

/** NumPy's default print options. */
const THRESHOLD = 1000;
const EDGE_ITEMS = 3;
const LINE_WIDTH = 75;

/** For each axis, the positions that are shown, or undefined for all. Of a large array they are the first and last few. */
export function shownPositions(shape: Shape): (number[] | undefined)[] {
  const isLarge = shape.reduce((size, length) => size * length, 1) > THRESHOLD;
  const edges = (length: number): number[] =>
    Array.from({ length: 2 * EDGE_ITEMS }, (_, n) => (n < EDGE_ITEMS ? n : length - 2 * EDGE_ITEMS + n));
  return shape.map((length) => (isLarge && length > 2 * EDGE_ITEMS ? edges(length) : undefined));
}

/** The lines that NumPy's `print` gives for an array of this shape, of which `block` has the {@link shownPositions}. */
export function formatArray(block: TypedBlock, shape: Shape): string[] {
  if (shape.length === 0) return [formatScalar(block)];
  if (shape.includes(0)) return ['[]'];
  const items = formatItems(block);
  let next = 0;

  /** The lines of one bracket, less the indent of the brackets round it. */
  const bracket = (axis: number): string[] => {
    const depth = shape.length - axis - 1;
    const entries = Array.from({ length: block.shape[axis] }, () =>
      depth > 0 ? bracket(axis + 1) : [items[next++]],
    );
    if (entries.length < shape[axis]) entries.splice(EDGE_ITEMS, 0, ['...']);
    const lines =
      depth > 0
        ? entries.flatMap((entry, n) => [...Array<string>(n > 0 ? depth - 1 : 0).fill(''), ...entry])
        : wrap(entries.flat(), LINE_WIDTH - 2 * shape.length);
    return lines.map((line, n) => (n === 0 ? '[' : line && ' ') + line + (n === lines.length - 1 ? ']' : ''));
  };
  return bracket(0);
}

function wrap([first, ...words]: string[], width: number): string[] {
  const lines: string[] = [];
  let line = first;
  for (const word of words) {
    const isFull = line.length + 1 + word.length > width;
    if (isFull) lines.push(line.trimEnd());
    line = isFull ? word : `${line} ${word}`;
  }
  return [...lines, line];
}
