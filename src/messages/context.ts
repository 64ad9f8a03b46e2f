import type { Index, Shape } from '../shapes/shape.js';

/** An array given to a kernel through `inputs`. It is read inside the worker. */
export interface Input<T> {
  /** The length of each axis. */
  readonly shape: Shape;
  /** The number of axes. */
  readonly ndim: number;
  /** The number of positions. */
  readonly length: number;
  /** Whether an element is assigned. Past an edge it is false, so that a kernel can probe for neighbours. */
  has(index: Index): boolean;
  /** Reads an element. Its buffers are detached after the kernel's call, unless the result holds them. */
  get(index: Index): Promise<T>;
}

/** The last argument of every kernel. */
export interface Context<Args = unknown, Inputs = Record<string, Input<unknown>>> {
  /** This thread's copy of the `args` option. Treat it as read-only. */
  readonly args: Args;
  /** The element's position on each axis. It is empty when combining. */
  readonly coordinates: number[];
  /** The arrays of the `inputs` option, under the same names. */
  readonly inputs: Inputs;
  /** A zeroed typed array in recycled memory. It is detached after the call, unless the result holds it. */
  alloc<A>(type: { new (buffer: ArrayBuffer): A; readonly BYTES_PER_ELEMENT: number }, length: number): A;
}
