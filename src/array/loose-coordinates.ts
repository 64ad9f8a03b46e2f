import { failure } from '../errors/errors.js';
import type { Shape } from '../shapes/shape.js';
import { className } from '../values/check-value.js';

/** Refuses `get(1, 2)`, which would quietly be taken for `get(1)`. */
export function refuseLooseCoordinates(args: readonly unknown[], shape: Shape): void {
  if (args.length < 2 || args.length !== shape.length || args.some((arg) => typeof arg !== 'number')) return;
  throw failure('ERR_INVALID_ARGUMENT', `Give the coordinates as one list: [${args.join(', ')}].`);
}

/** Refuses `set(1, 2, value)`, which would store the number 2 and take the value for options. */
export function refuseLooseSet(index: unknown, value: unknown, options: unknown, shape: Shape): void {
  const areOptions =
    typeof options === 'object' &&
    options !== null &&
    className(options) === 'Object' &&
    Object.keys(options).every((name) => /^(transfer|signal|progress|onProgress)$/.test(name));
  if (!areOptions) refuseLooseCoordinates([index, value], shape);
}
