import { isValues, type Values } from '../compute/write-behind.js';
import { failure, invalid, show } from '../errors/errors.js';
import { checkLimit, LIMITS } from '../errors/limits.js';
import { checkShape, lengthOf, type Shape } from '../shapes/shape.js';
import type { Entry } from '../store/elements.js';

/** The elements in whatever `disk` was given. */
export interface Unfolded {
  entries: Values<Entry>;
  /** The shape, if it can be told without running an iterable. */
  shape: Shape | undefined;
  /** The shape, once the entries are used up. */
  finalShape(): Shape;
  /** How many entries there are, if that can be told without running an iterable. */
  count: number | undefined;
  /** Whether the values are all in memory already. */
  isList: boolean;
}

/** Flattens `ndim` levels of values into numbered elements, and checks them against `shape`. */
export function unfold(values: unknown, ndim: number, shape: Shape | undefined): Unfolded {
  if (!Number.isInteger(ndim) || ndim < 0) throw invalid('ndim', 'a whole number from 0 up', ndim);
  checkLimit('axes', ndim, 'ndim');
  if (ndim > 0 && !isValues(values)) {
    throw invalid('The values', 'an array, a typed array, an iterable or an async iterable', values);
  }
  const wanted = shape === undefined ? undefined : checkShape(shape);
  const lengths: number[] = [];
  let position = 0;

  const checkCount = (count: number, isFinal: boolean): void => {
    if (!wanted || (isFinal ? count === lengthOf(wanted) : count <= lengthOf(wanted))) return;
    const given = isFinal ? count : 'more';
    throw failure(
      'ERR_SHAPE',
      `The shape ${show(wanted)} needs ${lengthOf(wanted)} values, but there are ${given}.`,
    );
  };
  const finalShape = (): Shape => {
    const found = Array.from({ length: ndim }, (_, axis) => lengths[axis] ?? 0);
    checkCount(lengthOf(found), true);
    return wanted ?? checkShape(found);
  };
  function* walk(node: unknown, axis: number): Generator<Entry> {
    if (axis === ndim) {
      checkCount(position + 1, false);
      yield [position++, node];
      return;
    }
    if (!isList(node) || node.length !== (lengths[axis] ?? node.length)) {
      const expected = lengths[axis] === undefined ? 'an array' : `an array of ${lengths[axis]}`;
      throw failure(
        'ERR_SHAPE',
        `With ndim ${ndim}, each row on axis ${axis} must be ${expected}, but one is ${show(node)}.`,
      );
    }
    lengths[axis] = node.length;
    if (axis < ndim - 1) {
      for (let n = 0; n < node.length; n++) yield* walk(node[n], axis + 1);
      return;
    }
    const start = position;
    position += node.length;
    checkCount(position, false);
    for (const n of filledPositions(node)) yield [start + n, node[n]];
  }

  if (ndim === 0 || isList(values)) {
    for (let node = values; lengths.length < ndim && isList(node); node = node[0]) lengths.push(node.length);
    // A row that is no array leaves the shape short. The walk then names it.
    const isComplete = lengths.length === ndim || lengths.includes(0);
    return {
      entries: walk(copyLists(values, ndim), 0),
      shape: isComplete ? finalShape() : undefined,
      count: countFilled(values, ndim),
      finalShape,
      isList: true,
    };
  }
  lengths[0] = 0;
  const rowOf = (row: unknown): Generator<Entry> => {
    lengths[0]++;
    return walk(row, 1);
  };
  const source = values as Values<unknown>;
  const entries =
    Symbol.asyncIterator in source
      ? (async function* () {
          for await (const row of source) yield* rowOf(row);
        })()
      : (function* () {
          for (const row of source) yield* rowOf(row);
        })();
  return { entries, shape: wanted, count: wanted && lengthOf(wanted), finalShape, isList: false };
}

function isList(value: unknown): value is ArrayLike<unknown> {
  return Array.isArray(value) || (ArrayBuffer.isView(value) && 'length' in value);
}

/** The lists that hold the elements, as they are now. */
function copyLists(node: unknown, ndim: number): unknown {
  if (ndim === 0 || !isList(node)) return node;
  if (!Array.isArray(node)) return Uint8Array.prototype.slice.call(node);
  const list = new Array(node.length);
  for (const n of filledPositions(node)) list[n] = copyLists(node[n], ndim - 1);
  return list;
}

function countFilled(node: unknown, ndim: number): number {
  if (ndim === 0) return 1;
  if (!isList(node)) return 0;
  if (ArrayBuffer.isView(node)) return node.length;
  let count = 0;
  for (const n of filledPositions(node)) count += countFilled(node[n], ndim - 1);
  return count;
}

function* filledPositions(list: ArrayLike<unknown>): Generator<number> {
  if (list.length <= LIMITS.elements.most) {
    for (let n = 0; n < list.length; n++) if (n in list) yield n;
  } else {
    // A list this long can be stored only if it is sparse.
    yield* Object.keys(list).map(Number).filter(Number.isInteger);
  }
}
