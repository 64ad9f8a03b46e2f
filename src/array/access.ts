import { types } from 'node:util';
import { type KernelCall, userCall } from '../compute/kernel.js';
import { invalid } from '../errors/errors.js';
import type { Shape } from '../shapes/shape.js';
import { checkOptions } from '../store/check-options.js';
import type { Elements } from '../store/elements.js';

/** The member through which an array gives its elements. A symbol can't clash with a subclass's fields. */
export const ELEMENTS: unique symbol = Symbol('elements');

/** The member through which an array that is built on others gives their elements. */
export const BACKING: unique symbol = Symbol('backing');

/** The static member that makes a stored array or a dictionary, whose constructor is private. */
export const OVER: unique symbol = Symbol('over');

/** An `ElementArray`, as the code beneath that class knows it. */
export interface HasElements {
  readonly shape: Shape;
  readonly [ELEMENTS]: Elements;
}

/** Whether a value is an `ElementArray`. */
export function isElementArray(value: unknown): value is HasElements {
  return typeof value === 'object' && value !== null && ELEMENTS in value;
}

/** The elements of an array given as an argument. */
export function elementsOf(array: unknown, name: string): Elements {
  if (isElementArray(array)) return array[ELEMENTS];
  const advice = types.isPromise(array) ? ' (await the call that makes it)' : '';
  throw invalid(name, `an ElementArray${advice}`, array);
}

/** A kernel with the `args` and `inputs` of its options. */
export function kernelCall(kernel: unknown, options: { args?: unknown; inputs?: unknown }): KernelCall {
  checkOptions(options);
  const inputs = Object.entries(options.inputs ?? {}).map(
    ([name, array]) =>
      [name, { source: elementsOf(array, `inputs.${name}`), shape: array.shape as Shape }] as const,
  );
  return userCall(kernel, options.args, Object.fromEntries(inputs));
}
