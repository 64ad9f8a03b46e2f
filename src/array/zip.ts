import { failure, show } from '../errors/errors.js';
import { sameShape } from '../shapes/shape.js';
import { elementsOf } from './access.js';
import { computeArray } from './element-array.js';
import type { AnyArray, ElementOf } from './options.js';
import { Pipeline } from './pipeline.js';

/** A pipeline over arrays of one shape, whose value is the list of their elements. A hole in any is a hole. */
export function zip<Arrays extends [AnyArray, ...AnyArray[]] | AnyArray[]>(
  ...arrays: Arrays
): Pipeline<{ [N in keyof Arrays]: ElementOf<Arrays[N]> }> {
  const sources = arrays.map((array) => elementsOf(array, 'Each argument of zip()'));
  if (arrays.length === 0) throw failure('ERR_INVALID_ARGUMENT', 'zip() needs at least one array.');
  const { shape } = arrays[0];
  if (!arrays.every((array) => sameShape(array.shape, shape))) {
    const shapes = arrays.map((array) => show(array.shape)).join(' and ');
    throw failure('ERR_SHAPE', `zip() needs arrays of one shape, but got ${shapes}.`);
  }
  return new Pipeline({ shape, sources, zipped: arrays.length, stages: [] }, { toDisk: computeArray });
}
