import { inspect } from 'node:util';
import { Gate } from '../async/gate.js';
import type { JobOptions } from '../compute/job.js';
import type { ProgressOptions } from '../compute/progress.js';
import { readInOrder } from '../compute/read-ahead.js';
import { type Recipe, withStage } from '../compute/recipe.js';
import { reduceResults } from '../compute/results.js';
import { failure, invalid, show } from '../errors/errors.js';
import type { Attributes } from '../folder/manifest.js';
import type { Operator } from '../messages/plan.js';
import type { IndexMap, Step } from '../shapes/index-map.js';
import { checkShape, type Index, lengthOf, linearIndex, type Shape } from '../shapes/shape.js';
import { elementPath } from '../storage/file-names.js';
import { checkOptions } from '../store/check-options.js';
import { diskBytesOf, type Elements } from '../store/elements.js';
import { MappedElements } from '../store/mapped-elements.js';
import { rangeIndices, readMany, type Values, writeEntries, writeRange } from './batches.js';
import { computeArray } from './create-array.js';
import { describeArray } from './describe.js';
import { type Hook, HookedElements } from './hooked-elements.js';
import { BACKING, ELEMENTS, kernelCall } from './internals.js';
import { refuseLooseCoordinates, refuseLooseSet } from './loose-coordinates.js';
import { withArithmetic } from './operand.js';
import type {
  Combiner,
  Inputs,
  Kernel,
  KernelOptions,
  Operand,
  OutputOptions,
  Selector,
  SetOptions,
  Widened,
} from './options.js';
import { Pipeline } from './pipeline.js';
import { readAssigned } from './read-assigned.js';
import { selectStep, sliceStep, transposeStep } from './steps.js';

const HOOKS: readonly Hook[] = ['readElement', 'hasElement', 'writeElement', 'deleteElement'];

/**
 * An N-dimensional array of large elements. Indices count from 0, in row-major order.
 *
 * A subclass passes its shape to `super` and supplies {@link readElement}, and gets all the rest.
 * Calls on one element take effect in call order, awaited or not.
 */
export abstract class ElementArray<T> implements AsyncIterable<T>, AsyncDisposable {
  /** The length of each axis. */
  readonly shape: Shape;
  #hooked: HookedElements | undefined;

  /** @param shape The length of each axis. `[]` is an array of one element. */
  constructor(shape: Shape) {
    this.shape = checkShape(shape);
  }

  /** For subclasses: gives the element at a linear index, which is in bounds. It goes to the caller as it is. */
  abstract readElement(index: number): T | Promise<T>;

  /** For subclasses: stores an element. Without it, the array is read-only. */
  writeElement?(index: number, value: T, options?: SetOptions): unknown;

  /** For subclasses: whether an element is assigned. Without it, all are. */
  hasElement?(index: number): boolean;

  /** For subclasses: unassigns an element. Without it, `delete` is refused. */
  deleteElement?(index: number): unknown;

  /** The number of axes. */
  get ndim(): number {
    return this.shape.length;
  }

  /** The number of positions, assigned or not. */
  get length(): number {
    return lengthOf(this.shape);
  }

  /** The number of assigned elements, counting pending calls as done. */
  get assignedCount(): number {
    return this[ELEMENTS].count();
  }

  /** The size of the element files. */
  get diskBytes(): number {
    return diskBytesOf(this[ELEMENTS]);
  }

  /** The absolute path of the store's folder, if the array has one. */
  get pathname(): string | undefined {
    return this[ELEMENTS].location?.store.ref.folder;
  }

  /** The `attributes` that the store was made with. */
  get attributes(): Attributes {
    return this[ELEMENTS].location?.store.manifest.attributes ?? {};
  }

  /** The absolute path that an element's file has, or would have. Undefined if the array has no store. */
  filename(index: Index): string | undefined;
  filename(...args: unknown[]): string | undefined {
    const linear = this.#indexIn(args);
    const { location } = this[ELEMENTS];
    return location && elementPath(location.store.ref.folder, location.slotOf(linear));
  }

  /** Whether an element is assigned, counting pending calls as done. An index out of bounds throws. */
  has(index: Index): boolean;
  has(...args: unknown[]): boolean {
    return this[ELEMENTS].has(this.#indexIn(args));
  }

  /** Reads an element. The caller owns the value. A hole rejects with `ERR_UNASSIGNED`. */
  get(index: Index): Promise<T>;
  get(...args: unknown[]): Promise<T> {
    return this.#call((elements) => elements.read(this.#indexIn(args)) as Promise<T>);
  }

  /** Reads an element through the pool's cache. The value is shared with other callers: do not change it. */
  getCached(index: Index): Promise<T>;
  getCached(...args: unknown[]): Promise<T> {
    return this.#call((elements) => elements.readCached(this.#indexIn(args)) as Promise<T>);
  }

  /** Reads the elements from `start` up to, but not including, `end`, in parallel. */
  getRange(start = 0, end: number = this.length, options: ProgressOptions = {}): Promise<T[]> {
    return this.#call((elements) => this.#readAll(elements, rangeIndices(elements, start, end), options));
  }

  /** Reads the given elements in parallel. The values come in the order of the indices. */
  getMany(indices: Iterable<Index>, options: ProgressOptions = {}): Promise<T[]> {
    return this.#call((elements) => {
      if (typeof indices?.[Symbol.iterator] !== 'function')
        throw invalid('indices', 'a list of indices', indices);
      return this.#readAll(
        elements,
        Array.from(indices, (index) => linearIndex(index, this.shape)),
        options,
      );
    });
  }

  /** Reads every element into a flat list, in which holes stay holes. */
  toArray(options: ProgressOptions = {}): Promise<T[]> {
    return this.#call((elements) => readAssigned(elements, options) as Promise<T[]>);
  }

  /**
   * Stores an element. Buffers over 64 KiB are borrowed until the promise settles, so do not change them
   * before then. Everything else is captured during the call.
   */
  set(index: Index, value: T, options: SetOptions = {}): Promise<void> {
    return this.#call((elements) => {
      refuseLooseSet(index, value, options, this.shape);
      checkOptions(options);
      return elements.write([[linearIndex(index, this.shape), value]], { transfer: options.transfer })[0];
    });
  }

  /** Stores values at consecutive indices. An array is checked whole before any is written; its holes are skipped. */
  setRange(start: number, values: Values<T>, options: SetOptions & ProgressOptions = {}): Promise<void> {
    return this.#call((elements) => writeRange(elements, start, values, options));
  }

  /** Stores pairs of index and value. An array or a Map is checked whole before any is written. */
  setMany(entries: Values<readonly [Index, T]>, options: SetOptions & ProgressOptions = {}): Promise<void> {
    return this.#call((elements) => writeEntries(elements, this.shape, entries, options));
  }

  /** Unassigns an element and removes its file. */
  delete(index: Index): Promise<void>;
  delete(...args: unknown[]): Promise<void> {
    return this.#call((elements) => elements.remove(this.#indexIn(args)));
  }

  /** Yields each assigned element with its linear index, in order, reading a little ahead. */
  entries(options: ProgressOptions = {}): AsyncGenerator<[number, T], void, undefined> {
    return this.#entries(options);
  }

  /** Yields each assigned element, in order, reading a little ahead. */
  values(options: ProgressOptions = {}): AsyncGenerator<T, void, undefined> {
    return this.#values(options);
  }

  /** The same as {@link values}. */
  [Symbol.asyncIterator](): AsyncGenerator<T, void, undefined> {
    return this.#values({});
  }

  /** Calls a function on this thread for each assigned element, in order, and awaits each call. */
  async forEach(
    callback: (value: T, index: number) => unknown,
    options: ProgressOptions = {},
  ): Promise<void> {
    if (typeof callback !== 'function') throw invalid('The callback', 'a function', callback);
    for await (const [index, value] of this.#entries(options)) await callback(value, index);
  }

  /** Folds the assigned elements on this thread, in order, starting from the first. */
  reduce(callback: (total: T, value: T, index: number) => T | Promise<T>): Promise<T>;
  /** Folds the assigned elements on this thread, in order, starting from `initial`. */
  reduce<U>(
    callback: (total: U, value: T, index: number) => U | Promise<U>,
    initial: U,
    options?: ProgressOptions,
  ): Promise<U>;
  async reduce(
    callback: (total: never, value: T, index: number) => unknown,
    ...rest: [unknown?, ProgressOptions?]
  ): Promise<unknown> {
    if (typeof callback !== 'function') throw invalid('The callback', 'a function', callback);
    let [total] = rest;
    let hasTotal = rest.length > 0;
    for await (const [index, value] of this.#entries(rest[1] ?? {})) {
      total = hasTotal ? await callback(total as never, value, index) : value;
      hasTotal = true;
    }
    if (hasTotal) return total;
    throw failure(
      'ERR_INVALID_ARGUMENT',
      'reduce() of an array with no assigned element needs an initial value.',
    );
  }

  /** Runs a kernel on each element, in workers. The result has the same shape, and the same holes. */
  async map<U, Args = undefined, I extends Inputs = Inputs>(
    kernel: Kernel<T, U, Args, I>,
    options: KernelOptions<Args, I> & OutputOptions = {},
  ): Promise<ElementArray<U>> {
    return computeArray(withStage(this.#recipe, 'map', kernelCall(kernel, options)), options);
  }

  /**
   * Combines the assigned elements in workers, with an associative function. Operands keep their order, and
   * the tree does not depend on the threads, so floating-point results are always the same.
   */
  async treeReduce<Args = undefined, I extends Inputs = Inputs>(
    combine: Combiner<T, Args, I>,
    options: KernelOptions<Args, I> & JobOptions = {},
  ): Promise<T> {
    return reduceResults(this.#recipe, kernelCall(combine, options), options) as Promise<T>;
  }

  /** Starts a pipeline of fused stages. Nothing is read until a result is asked for. */
  lazy(): Pipeline<T> {
    return new Pipeline(this.#recipe);
  }

  /** Adds `other`, in workers. Shapes broadcast as in NumPy. */
  add(other: Operand, options: OutputOptions = {}): Promise<ElementArray<Widened<T>>> {
    return this.#arithmetic('+', other, options);
  }

  /** Subtracts `other`, in workers. Shapes broadcast as in NumPy. */
  subtract(other: Operand, options: OutputOptions = {}): Promise<ElementArray<Widened<T>>> {
    return this.#arithmetic('-', other, options);
  }

  /** Multiplies by `other`, number by number, in workers. Shapes broadcast as in NumPy. */
  multiply(other: Operand, options: OutputOptions = {}): Promise<ElementArray<Widened<T>>> {
    return this.#arithmetic('*', other, options);
  }

  /** Divides by `other`, in workers. Shapes broadcast as in NumPy. */
  divide(other: Operand, options: OutputOptions = {}): Promise<ElementArray<Widened<T>>> {
    return this.#arithmetic('/', other, options);
  }

  /** Adds the assigned elements to each other, in workers: the sum of matrices is a matrix. */
  sum(options: JobOptions = {}): Promise<Widened<T>> {
    return reduceResults(this.#recipe, 'sum', options) as Promise<Widened<T>>;
  }

  /** A view along the first axis, by the rules of `Array#slice`. Like every view, it writes through. */
  slice(start?: number, end?: number): ElementArray<T> {
    return this.#viewOf(sliceStep(this.shape, start, end));
  }

  /** A view with one entry per axis: null keeps it, a number fixes and drops it, and a range narrows it. */
  select(selectors: readonly Selector[]): ElementArray<T> {
    return this.#viewOf(selectStep(this.shape, selectors));
  }

  /** A view with the axes in another order. The default reverses them. */
  transpose(axes?: readonly number[]): ElementArray<T> {
    return this.#viewOf(transposeStep(this.shape, axes));
  }

  /** A view of the same elements, in the same row-major order, under another shape. */
  reshape(shape: Shape): ElementArray<T> {
    if (lengthOf(checkShape(shape)) === this.length) return this.#view(shape, []);
    throw failure('ERR_SHAPE', `${this.length} elements do not fill the shape ${show(shape)}.`);
  }

  /**
   * Waits for pending work, then removes a temporary store or unlocks a kept one. Closing a view leaves
   * its parent open. Calling it again is fine.
   */
  close(): Promise<void> {
    const elements = this[ELEMENTS];
    if (!(elements instanceof HookedElements)) return elements.gates[0].close();
    return elements.close().then(() => this[BACKING]?.gates[0].close());
  }

  /** The same as {@link close}. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](depth: number | null): string {
    return describeArray(this, (depth ?? 1) > 0);
  }

  /** @internal */
  get [BACKING](): Elements | undefined {
    return undefined;
  }

  /**
   * The backing itself while no hook is overridden, so that workers can use its files.
   * @internal
   */
  get [ELEMENTS](): Elements {
    const backing = this[BACKING];
    if (!this.#hooked && backing && !HOOKS.some((hook) => this.#supplies(hook))) return backing;
    this.#hooked ??= new HookedElements(this, backing, (hook) => this.#supplies(hook));
    return this.#hooked;
  }

  #supplies(hook: Hook): boolean {
    return this[hook] !== undefined && this[hook] !== BackedArray.prototype[hook];
  }

  get #recipe(): Recipe {
    return { shape: this.shape, sources: [this[ELEMENTS]], stages: [] };
  }

  #indexIn(args: unknown[]): number {
    refuseLooseCoordinates(args, this.shape);
    return linearIndex(args[0] as Index, this.shape);
  }

  #call<R>(work: (elements: Elements) => Promise<R>): Promise<R> {
    const elements = this[ELEMENTS];
    return Gate.guard(elements.gates, () => work(elements));
  }

  #readAll(elements: Elements, indices: number[], options: ProgressOptions): Promise<T[]> {
    return readMany(
      indices,
      (index, signal) => elements.read(index, signal),
      options,
      elements.gates,
    ) as Promise<T[]>;
  }

  #entries(options: ProgressOptions): AsyncGenerator<[number, T], void, undefined> {
    return readInOrder(this[ELEMENTS], options) as AsyncGenerator<[number, T], void, undefined>;
  }

  async *#values(options: ProgressOptions): AsyncGenerator<T, void, undefined> {
    for await (const [, value] of this.#entries(options)) yield value;
  }

  async #arithmetic(
    operator: Operator,
    other: Operand,
    options: OutputOptions,
  ): Promise<ElementArray<Widened<T>>> {
    return computeArray(withArithmetic(this.#recipe, operator, other), options);
  }

  #viewOf(step: Step): ElementArray<T> {
    return this.#view(step.shape, [step]);
  }

  #view(shape: Shape, map: IndexMap): ElementArray<T> {
    return new ArrayView(shape, new MappedElements(this[ELEMENTS], map, lengthOf(shape)));
  }
}

/** An array whose hooks lead to elements that exist already, so that an override can call `super`. */
export abstract class BackedArray<T> extends ElementArray<T> {
  /** Reads the element at a linear index. Override it to change what every read gives. */
  readElement(index: number): T | Promise<T> {
    return this.#backing.read(index) as Promise<T>;
  }

  /** Stores the element at a linear index. Override it to change what every write does. */
  override writeElement(index: number, value: T, options: SetOptions = {}): unknown {
    return this.#backing.write([[index, value]], options)[0];
  }

  /** Whether the element at a linear index is assigned. */
  override hasElement(index: number): boolean {
    return this.#backing.has(index);
  }

  /** Unassigns the element at a linear index. */
  override deleteElement(index: number): unknown {
    return this.#backing.remove(index);
  }

  get #backing(): Elements {
    return this[BACKING] as Elements;
  }
}

/** What `slice`, `select`, `transpose` and `reshape` give. */
class ArrayView<T> extends BackedArray<T> {
  readonly #elements: Elements;

  constructor(shape: Shape, elements: Elements) {
    super(shape);
    this.#elements = elements;
  }

  override get [BACKING](): Elements {
    return this.#elements;
  }
}
