import { inspect } from 'node:util';
import { untilAborted } from '../async/abort.js';
import { Call } from '../async/call.js';
import { type Computation, withStage } from '../compute/computation.js';
import { Job, type JobOptions } from '../compute/job.js';
import type { ProgressOptions } from '../compute/progress.js';
import { prefetch, readInOrder } from '../compute/read-ahead.js';
import type { Values } from '../compute/write-behind.js';
import { failure, invalid, show } from '../errors/errors.js';
import { checkLimit } from '../errors/limits.js';
import type { Attributes } from '../folder/manifest.js';
import type { Operator } from '../messages/job.js';
import type { IndexMap, Step } from '../shapes/index-map.js';
import { checkShape, type Index, lengthOf, linearIndex, type Shape } from '../shapes/shape.js';
import { elementPath } from '../storage/file-names.js';
import { checkOptions } from '../store/check-options.js';
import { type Elements, eachOf } from '../store/elements.js';
import { openStore } from '../store/life-cycle.js';
import { MappedElements } from '../store/mapped-elements.js';
import type { OpenOptions, StoreOptions } from '../store/options.js';
import { StoredElements } from '../store/stored-elements.js';
import { className } from '../values/check-value.js';
import { BACKING, ELEMENTS, kernelCall, OVER } from './access.js';
import { readAll, readIndices, readRange, writePairs, writeRange } from './bulk.js';
import { describeArray } from './describe.js';
import { type Hook, HookedElements } from './hooked-elements.js';
import { withArithmetic } from './operand.js';
import type {
  AnyArray,
  Combiner,
  ElementMaker,
  ElementOf,
  Inputs,
  Kernel,
  KernelOptions,
  Operand,
  OutputOptions,
  SetOptions,
  Widened,
} from './options.js';
import { computeElements, createElements } from './output.js';
import { Pipeline } from './pipeline.js';
import { type Selector, selectStep, sliceStep, transposeStep } from './view-steps.js';

// The base class and the stored array are in one file because each is written in terms of the other: a stored
// array is an ElementArray, and every ElementArray computes stored arrays.

const CACHED = { cached: true };
const HOOKS: readonly Hook[] = ['readElement', 'hasElement', 'writeElement', 'deleteElement'];

/**
 * An N-dimensional array of large elements. Indices count from 0, in row-major order.
 *
 * A subclass passes its shape to `super` and supplies {@link readElement}, and gets all the rest.
 * Calls take effect in call order, awaited or not.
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

  /** For subclasses: stores an element. Without it, the array is read-only. A write that had to wait gets a copy of the value. */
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
    const elements = this[ELEMENTS];
    if (!elements.location) return 0;
    const { store, slotOf } = elements.location;
    if (elements instanceof StoredElements) return store.index.bytes;
    let bytes = 0;
    for (const index of eachOf(elements.assigned())) bytes += store.index.sizeOf(slotOf(index));
    return bytes;
  }

  /** The absolute path of the store's folder, if the array has one. */
  get pathname(): string | undefined {
    return this[ELEMENTS].location?.store.ref.folder;
  }

  /** The store's `attributes`. */
  get attributes(): Attributes {
    return this[ELEMENTS].location?.store.metadata.attributes ?? {};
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

  /**
   * Reads an element through the pool's cache. The value is shared with other callers: do not change it. It is never
   * stale after a write, but can't know of changes that bypass the array's own methods.
   */
  getCached(index: Index): Promise<T>;
  getCached(...args: unknown[]): Promise<T> {
    const elements = this[ELEMENTS];
    try {
      // A hit is over at once, so it is spared the cost of a place in the order of calls.
      Call.assertOpen(elements.gates);
      const index = this.#indexIn(args);
      return (elements.findCached?.(index) ?? this.#call(() => elements.read(index, CACHED))) as Promise<T>;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Starts reading elements into the cache, behind callers' own reads, so that `getCached` finds them there.
   * Whatever is wrong with one, a hole or an index out of bounds included, is left for that call to report.
   */
  prefetch(indices: Iterable<Index>): void {
    const elements = this[ELEMENTS];
    prefetch(elements.gates, elements.location?.store, checkIndices(indices), (index, ahead) =>
      elements.read(linearIndex(index, this.shape), { cached: true, ahead }),
    );
  }

  /** Reads the elements from `start` up to, but not including, `end`, in parallel. */
  getRange(start = 0, end: number = this.length, options: ProgressOptions = {}): Promise<T[]> {
    return this.#call((elements) => readRange(elements, start, end, options) as Promise<T[]>);
  }

  /** Reads the given elements in parallel. The values come in the order of the indices. */
  getMany(indices: Iterable<Index>, options: ProgressOptions = {}): Promise<T[]> {
    return this.#call((elements) => {
      const linear = Array.from(checkIndices(indices), (index) => linearIndex(index, this.shape));
      return readIndices(elements, linear, options) as Promise<T[]>;
    });
  }

  /** Reads every element into a flat list, in which holes stay holes. */
  toArray(options: ProgressOptions = {}): Promise<T[]> {
    return this.#call((elements) => readAll(elements, options) as Promise<T[]>);
  }

  /**
   * Stores an element. Buffers over 64 KiB are borrowed until the promise settles, so do not change them
   * before then. Everything else is captured during the call. A sampled check catches most changes to a borrowed
   * buffer, with `ERR_MODIFIED_DURING_WRITE`. As with `structuredClone`, a getter comes back as its value.
   */
  set(index: Index, value: T, options: SetOptions = {}): Promise<void> {
    return this.#call((elements) => {
      // Otherwise `set(1, 2, value)` would store the number 2, and take the value for options.
      if (!areSetOptions(options)) refuseLooseCoordinates([index, value], this.shape);
      checkOptions(options);
      const { transfer, cache } = options;
      return elements.write([[linearIndex(index, this.shape), value]], { transfer, cache })[0];
    });
  }

  /**
   * Stores values at consecutive indices. A list is checked whole before any is written, unless a `writeElement`
   * override gets the values. Holes are skipped. Another array must not be a view that overlaps the range.
   */
  setRange(start: number, values: Values<T>, options: SetOptions & ProgressOptions = {}): Promise<void> {
    return this.#call((elements) => writeRange(elements, start, values, options));
  }

  /** Stores pairs of index and value. An array or a Map is checked whole before any is written. */
  setMany(entries: Values<readonly [Index, T]>, options: SetOptions & ProgressOptions = {}): Promise<void> {
    return this.#call((elements) => writePairs(elements, this.shape, entries, options));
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
    for await (const [index, value] of this.#entries(options))
      await untilAborted(callback(value, index), options.signal);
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
      total = hasTotal ? await untilAborted(callback(total as never, value, index), rest[1]?.signal) : value;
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
    return computeArray(withStage(this.#computation, 'map', kernelCall(kernel, options)), options);
  }

  /**
   * Combines the assigned elements in workers, with an associative function. Operands keep their order, and
   * the tree does not depend on the threads, so floating-point results are always the same. One element is
   * returned without a call, and none rejects with `ERR_UNASSIGNED`.
   */
  async treeReduce<Args = undefined, I extends Inputs = Inputs>(
    combine: Combiner<T, Args, I>,
    options: KernelOptions<Args, I> & JobOptions = {},
  ): Promise<T> {
    return Job.run(
      this.#computation,
      { combine: kernelCall(combine, options) },
      options,
      (job) => job.reduce() as Promise<T>,
    );
  }

  /** Starts a pipeline of fused stages. Nothing is read until a result is asked for. */
  lazy(): Pipeline<T> {
    return new Pipeline(this.#computation, { toDisk: computeArray });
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
    return Job.run(
      this.#computation,
      { combine: 'sum' },
      options,
      (job) => job.reduce() as Promise<Widened<T>>,
    );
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
    return elements.gates[0].close().then(() => this[BACKING]?.gates[0].close());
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

  get #computation(): Computation {
    return { shape: this.shape, sources: [this[ELEMENTS]], stages: [] };
  }

  #indexIn(args: unknown[]): number {
    refuseLooseCoordinates(args, this.shape);
    return linearIndex(args[0] as Index, this.shape);
  }

  #call<R>(work: (elements: Elements) => Promise<R>): Promise<R> {
    const elements = this[ELEMENTS];
    return Call.run({ gates: elements.gates }, () => work(elements));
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
    return computeArray(withArithmetic(this.#computation, operator, other), options);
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
    return this.#beneath(index, (backing) => backing.read(index) as Promise<T>);
  }

  /** Stores the element at a linear index. Override it to change what every write does. */
  override writeElement(index: number, value: T, options: SetOptions = {}): unknown {
    return this.#beneath(index, (backing) => backing.write([[index, value]], options)[0]);
  }

  /** Whether the element at a linear index is assigned. */
  override hasElement(index: number): boolean {
    return (this[BACKING] as Elements).has(index);
  }

  /** Unassigns the element at a linear index. */
  override deleteElement(index: number): unknown {
    return this.#beneath(index, (backing) => backing.remove(index));
  }

  #beneath<R>(index: number, use: (backing: Elements) => R): R {
    const [elements, backing] = [this[ELEMENTS], this[BACKING] as Elements];
    return elements instanceof HookedElements ? elements.forHook(index, () => use(backing)) : use(backing);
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

/** Options under which a computation gives a stored array. */
type ToStore<T> = OutputOptions<SerializedElementArray<T>>;

/** An array whose elements are kept one per file. The main thread holds only its shape and its index. */
// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: the interface below only narrows inherited members
export class SerializedElementArray<T = unknown> extends BackedArray<T> {
  readonly #elements: StoredElements;

  private constructor(elements: StoredElements) {
    if (!(elements instanceof StoredElements)) {
      throw failure(
        'ERR_INVALID_ARGUMENT',
        'Make a stored array with disk(), create(), generate() or open(), not with new.',
      );
    }
    super(elements.shape);
    this.#elements = elements;
    followShape(this, () => elements.shape);
  }

  /** @internal */
  static [OVER]<T>(elements: StoredElements): SerializedElementArray<T> {
    return new SerializedElementArray(elements);
  }

  /** Makes an array with no element assigned. Its cost does not depend on the shape. */
  static async create<T = unknown>(
    shape: Shape,
    options: StoreOptions<T> = {},
  ): Promise<SerializedElementArray<T>> {
    return new SerializedElementArray(await createElements(checkShape(shape), options, {}));
  }

  /** Computes the elements of an existing array in workers, and returns that array. */
  static generate<Into extends AnyArray, Args = undefined, I extends Inputs = Inputs>(
    shape: Shape,
    kernel: ElementMaker<NoInfer<ElementOf<Into>>, Args, I>,
    options: KernelOptions<Args, I> & OutputOptions<Into> & { into: Into },
  ): Promise<Into>;
  /** Makes an array whose elements are computed in workers, and never visit the main thread. */
  static generate<T, Args = undefined, I extends Inputs = Inputs>(
    shape: Shape,
    kernel: ElementMaker<T, Args, I>,
    options?: KernelOptions<Args, I> & ToStore<NoInfer<T>>,
  ): Promise<SerializedElementArray<T>>;
  static async generate(
    shape: Shape,
    kernel: unknown,
    options: KernelOptions & OutputOptions = {},
  ): Promise<unknown> {
    const computation = { shape: checkShape(shape), sources: [], stages: [] };
    checkLimit('elements', lengthOf(computation.shape), 'The array to generate');
    return computeArray(withStage(computation, 'generate', kernelCall(kernel, options)), options);
  }

  /** Opens a kept store. It reads no element. Unless `readOnly` is set, this process becomes its one writer. */
  static async open<T = unknown>(
    pathname: string | URL,
    options: OpenOptions<T> = {},
  ): Promise<SerializedElementArray<T>> {
    const convert = options?.convert;
    const elements = await openStore(
      pathname,
      'array',
      options,
      (store, log) => new StoredElements(store, log, convert),
    );
    return new SerializedElementArray(elements);
  }

  /** Adds an element at the end of a 1-D array, as `set` would store it, and gives its index. `length` counts it at once. */
  push(value: T, options: SetOptions = {}): Promise<number> {
    return Call.run({ gates: this.#elements.gates }, () => {
      checkOptions(options);
      return this.#elements.push(value, { transfer: options.transfer, cache: options.cache });
    });
  }

  /**
   * Changes the length of the first axis, all or nothing. New positions are holes, and the elements that are cut
   * off are deleted. A view keeps the shape that it was made with.
   */
  resize(length: number): Promise<void> {
    return Call.run({ gates: this.#elements.gates }, () => this.#elements.resize(length));
  }

  /** Replaces the attributes, all or nothing. */
  setAttributes(attributes: Attributes): Promise<void> {
    return this.#elements.store.setAttributes(attributes);
  }

  /** Makes an array that was opened with `readOnly` catch up with the writer: its elements, shape and attributes. */
  refresh(): Promise<void> {
    return this.#elements.store.refresh();
  }

  /** @internal */
  override get [BACKING](): Elements {
    return this.#elements;
  }
}

/** A stored array always has a folder, and what is computed from it is stored too. */
export interface SerializedElementArray<T> {
  /** The absolute path of the store's folder. */
  get pathname(): string;
  /** The absolute path that an element's file has, or would have. */
  filename(index: Index): string;
  /** Runs a kernel on each element, in workers. The result has the same shape, and the same holes. */
  map<U, Args = undefined, I extends Inputs = Inputs>(
    kernel: Kernel<T, U, Args, I>,
    options?: KernelOptions<Args, I> & ToStore<NoInfer<U>>,
  ): Promise<SerializedElementArray<U>>;
  /** Runs a kernel on each element, in workers, and writes the results to `into`. */
  map<U, Args = undefined, I extends Inputs = Inputs>(
    kernel: Kernel<T, U, Args, I>,
    options?: KernelOptions<Args, I> & OutputOptions,
  ): Promise<ElementArray<U>>;
  /** Adds `other`, in workers. Shapes broadcast as in NumPy. */
  add(other: Operand, options?: ToStore<Widened<T>>): Promise<SerializedElementArray<Widened<T>>>;
  /** The same, with `into` an array of any kind. */
  add(other: Operand, options?: OutputOptions): Promise<ElementArray<Widened<T>>>;
  /** Subtracts `other`, in workers. Shapes broadcast as in NumPy. */
  subtract(other: Operand, options?: ToStore<Widened<T>>): Promise<SerializedElementArray<Widened<T>>>;
  /** The same, with `into` an array of any kind. */
  subtract(other: Operand, options?: OutputOptions): Promise<ElementArray<Widened<T>>>;
  /** Multiplies by `other`, number by number, in workers. Shapes broadcast as in NumPy. */
  multiply(other: Operand, options?: ToStore<Widened<T>>): Promise<SerializedElementArray<Widened<T>>>;
  /** The same, with `into` an array of any kind. */
  multiply(other: Operand, options?: OutputOptions): Promise<ElementArray<Widened<T>>>;
  /** Divides by `other`, in workers. Shapes broadcast as in NumPy. */
  divide(other: Operand, options?: ToStore<Widened<T>>): Promise<SerializedElementArray<Widened<T>>>;
  /** The same, with `into` an array of any kind. */
  divide(other: Operand, options?: OutputOptions): Promise<ElementArray<Widened<T>>>;
}

/**
 * Runs a computation into a new stored array, or into the `into` of its options.
 * @internal
 */
export async function computeArray(computation: Computation, options: OutputOptions): Promise<AnyArray> {
  const into = options?.into as AnyArray;
  const elements = await computeElements(computation, options);
  return elements ? SerializedElementArray[OVER](elements) : into;
}

/**
 * Makes `array.shape` follow a shape that can change. A subclass can still assign one of its own.
 * @internal
 */
export function followShape(array: AnyArray, get: () => Shape): void {
  const set = (value: Shape): void => void Object.defineProperty(array, 'shape', { value, writable: true });
  Object.defineProperty(array, 'shape', { get, set });
}

function checkIndices(indices: Iterable<Index>): Iterable<Index> {
  if (typeof indices?.[Symbol.iterator] !== 'function')
    throw invalid('indices', 'a list of indices', indices);
  return indices;
}

/** Refuses `get(1, 2)`, which would quietly be taken for `get(1)`. */
function refuseLooseCoordinates(args: readonly unknown[], shape: Shape): void {
  if (args.length < 2 || args.length !== shape.length || args.some((arg) => typeof arg !== 'number')) return;
  throw failure('ERR_INVALID_ARGUMENT', `Give the coordinates as one list: [${args.join(', ')}].`);
}

function areSetOptions(options: unknown): boolean {
  if (typeof options !== 'object' || options === null || className(options) !== 'Object') return false;
  return Object.keys(options).every((name) => /^(transfer|cache|signal|progress|onProgress)$/.test(name));
}
