import { failure, show } from '../errors/errors.js';
import { checkLimit } from '../errors/limits.js';

/** The length of each axis. */
export type Shape = readonly number[];

/** An element's position: its row-major number, or one coordinate per axis. Both count from 0. */
export type Index = number | readonly number[];

/** Checks a shape given by a user, and returns a frozen copy. */
export function checkShape(shape: unknown): Shape {
  if (Array.isArray(shape)) checkLimit('axes', shape.length, 'The shape');
  if (!Array.isArray(shape) || !Array.from(shape).every((n) => Number.isInteger(n) && n >= 0)) {
    throw failure('ERR_SHAPE', `A shape is a list of whole numbers from 0 up, but this is ${show(shape)}.`);
  }
  if (!Number.isSafeInteger(lengthOf(shape.filter((n) => n > 0)))) {
    throw failure('ERR_LIMIT', `The shape ${show(shape)} is past the limit of 2^53 - 1 positions.`);
  }
  return Object.freeze(shape.map(Math.abs));
}

/** The number of positions in a shape. */
export function lengthOf(shape: Shape): number {
  let length = 1;
  for (const n of shape) length *= n;
  return length;
}

/** Whether two shapes are equal. */
export function sameShape(a: Shape, b: Shape): boolean {
  return a.length === b.length && a.every((n, axis) => n === b[axis]);
}

/** The row-major number of an index, or undefined if it is not a position in the shape. */
export function findIndex(index: Index, shape: Shape): number | undefined {
  if (typeof index === 'number') return isBelow(index, lengthOf(shape)) ? index + 0 : undefined;
  if (!Array.isArray(index) || index.length !== shape.length) return undefined;
  let linear = 0;
  for (let axis = 0; axis < shape.length; axis++) {
    if (!isBelow(index[axis], shape[axis])) return undefined;
    linear = linear * shape[axis] + index[axis];
  }
  return linear;
}

/** The row-major number of an index. Throws `ERR_OUT_OF_BOUNDS` if it is not a position in the shape. */
export function linearIndex(index: Index, shape: Shape): number {
  const linear = findIndex(index, shape);
  if (linear !== undefined) return linear;
  const advice = `Give a whole number from 0 and below ${lengthOf(shape)}, or a list of ${shape.length} coordinates.`;
  throw failure('ERR_OUT_OF_BOUNDS', `Index ${show(index)} is outside the shape ${show(shape)}. ${advice}`);
}

/** The coordinates of a row-major number. */
export function coordinatesOf(index: number, shape: Shape): number[] {
  const coordinates = new Array<number>(shape.length);
  let rest = index;
  for (let axis = shape.length - 1; axis >= 0; axis--) {
    coordinates[axis] = rest % shape[axis];
    rest = (rest - coordinates[axis]) / shape[axis];
  }
  return coordinates;
}

function isBelow(value: number, bound: number): boolean {
  return Number.isInteger(value) && value >= 0 && value < bound;
}
