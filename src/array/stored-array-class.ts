import type { Shape } from '../shapes/shape.js';
import type { Elements } from '../store/elements.js';
import type { SerializedElementArray } from './serialized-element-array.js';

/**
 * Makes a stored array. Every array can compute one, and a stored array is itself an array, so the
 * subclass puts its constructor here in place of the two modules importing each other.
 */
export const storedArrayClass = {} as {
  make<T>(shape: Shape, elements: Elements): SerializedElementArray<T>;
};
