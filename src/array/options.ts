import type { JobOptions } from '../compute/job.js';
import type { ModuleKernel } from '../compute/kernel.js';
import type { ProgressOptions } from '../compute/progress.js';
import type { Context, Input } from '../messages/context.js';
import type { Shape } from '../shapes/shape.js';
import type { StoreOptions } from '../store/options.js';
import type { Block } from '../values/block.js';
import type { ElementArray } from './element-array.js';

/** An array, whatever its elements. */
// biome-ignore lint/suspicious/noExplicitAny: an array is both read and written, so no other type covers them all
export type AnyArray = ElementArray<any>;

/** The arrays of an `inputs` option, by name. */
export type Inputs = Record<string, AnyArray>;

/** The type of an array's elements. */
export type ElementOf<A> = A extends { get(index: number): Promise<infer T> } ? T : never;

/** The context of a kernel that was given these `args` and `inputs`. */
export type KernelContext<Args = unknown, I = Inputs> = Context<
  Args,
  { [Name in keyof I]: Input<ElementOf<I[Name]>> }
>;

/** A function that runs in a worker on each element: inline and with no closure, or from `kernel()`. */
export type Kernel<T, U, Args = unknown, I = Inputs, Position = number> =
  ((value: T, index: Position, context: KernelContext<Args, I>) => U | Promise<U>) | ModuleKernel<U>;

/** Computes one element in a worker: inline and with no closure, or from `kernel()`. */
export type ElementMaker<T, Args = unknown, I = Inputs> =
  ((index: number, context: KernelContext<Args, I>) => T | Promise<T>) | ModuleKernel<T>;

/**
 * An associative function of two values that runs in a worker. It may change either and return it. It has the
 * type of a method, so that an array of numbers is also an array of unknown elements.
 */
export type Combiner<T, Args = unknown, I = Inputs> =
  | { combine(left: T, right: T, context: KernelContext<Args, I>): T | Promise<T> }['combine']
  | ModuleKernel<T>;

/** What a kernel finds in its context. */
export interface KernelOptions<Args = unknown, I = Inputs> {
  /** Plain data for the kernel, copied at the call. Shared memory in it stays shared. */
  args?: Args;
  /** Other arrays that the kernel reads by index, inside the worker. */
  inputs?: I;
}

/** Where a computation's results go: into a new store, or into an existing array. */
export interface OutputOptions<Into = AnyArray> extends StoreOptions, JobOptions {
  /** An array of the same shape to write to, in place of a new one. The call returns it. Where there is no result, it keeps what it had. */
  into?: Into;
  /** Skips the elements that `into` already has. */
  resume?: boolean;
}

/** How values are handed over. */
export interface SetOptions {
  /**
   * Takes the value's buffers with no copy, leaving them detached. One that can't be taken whole (a pooled Buffer, a
   * view on part of a buffer, WebAssembly or shared memory) is copied and left intact.
   */
  transfer?: boolean;
  /** Also makes the value the one that `getCached` gives, so that reading it back costs no read. Do not change it afterwards. It applies to one value or a list, and not to an iterable or another array. */
  cache?: boolean;
}

/** How `disk` reads its values. */
export interface DiskOptions<T = unknown> extends StoreOptions<T>, ProgressOptions, SetOptions {
  /** Folds flat values into this shape, in row-major order. */
  shape?: Shape;
  /** How many levels of nested arrays are axes. The default is 1. With 0, the values are the one element. */
  ndim?: number;
}

/** How `disk` calls a factory. */
export interface FactoryOptions<T = unknown, Args extends unknown[] = unknown[]> extends DiskOptions<T> {
  /** The factory's arguments. */
  args?: Args;
  /** Whether to collect garbage once the result is stored. The default is true. */
  forceGc?: boolean;
  /** Whether that collection is a major one. The default is false. */
  full?: boolean;
}

/** An element that arithmetic works on. */
export type Numeric = number | NodeJS.TypedArray | Block;

/**
 * The other side of an arithmetic call: an array, a plain (nested) array of elements, or one element for all. So
 * `[1, 2]` is two elements, and `Float64Array.of(1, 2)` is one. A plain operand is copied to every thread, so store
 * a large one first. Within an element only a number broadcasts: other lengths and shapes must match.
 */
export type Operand = AnyArray | Numeric | readonly Operand[];

/**
 * What arithmetic makes of an element of type `T`. Integers become floats, so they never wrap, though 64-bit ones past
 * 2⁵³ are rounded. A block keeps its class and its other fields, and its `dtype` is updated. Complex blocks can be
 * added, subtracted, and scaled by a number.
 */
export type Widened<T> = T extends number
  ? number
  : T extends NodeJS.TypedArray
    ? WidenedData<T>
    : T extends Block
      ? { [Field in keyof T]: Field extends 'data' ? WidenedData<T[Field]> : T[Field] }
      : T;

/** What arithmetic makes of a typed array. */
type WidenedData<Data> = Data extends Float32Array ? Float32Array | Float64Array : Float64Array;
