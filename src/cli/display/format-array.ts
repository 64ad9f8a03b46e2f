import { lengthOf, type Shape } from '../../shapes/shape.js';
import { formatItems, formatScalar, type TypedBlock } from './format-numbers.js';

/** NumPy's default print options. */
const THRESHOLD = 1000;
const LINE_WIDTH = 75;

/** How many positions are shown at each end of a shortened axis. */
export const EDGE_ITEMS = 3;

/** The axes of which only the ends are shown. */
export function shortenedAxes(shape: Shape): number[] {
  return lengthOf(shape) > THRESHOLD ? [...shape.keys()].filter((axis) => shape[axis] > 2 * EDGE_ITEMS) : [];
}

/** The lines that NumPy's `print` gives for an array of this shape, of which `block` has what is shown. */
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
