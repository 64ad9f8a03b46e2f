import type { JobOptions } from '../compute/job.js';
import { type KernelCall, type Recipe, withStage } from '../compute/recipe.js';
import { collectResults, reduceResults, streamResults } from '../compute/results.js';
import { failure, show } from '../errors/errors.js';
import { type Shape, sameShape } from '../shapes/shape.js';
import { checkOptions } from '../store/check-options.js';
import { computeArray } from './create-array.js';
import { elementsOf, kernelCall, WRAPPING } from './internals.js';
import { withArithmetic } from './operand.js';
import type {
  AnyArray,
  Combiner,
  ElementOf,
  Inputs,
  Kernel,
  KernelContext,
  KernelOptions,
  Operand,
  OutputOptions,
  Widened,
} from './options.js';
import type { SerializedElementArray } from './serialized-element-array.js';

/**
 * A chain of stages that runs when a result is asked for. The stages are fused: each element is read once
 * and passes through all of them in one worker, with no intermediate files. Adding a stage gives a new
 * pipeline, and a pipeline can be run any number of times.
 */
export class Pipeline<T> implements AsyncIterable<T> {
  readonly #recipe: Recipe;
  readonly #wrap: (result: AnyArray) => AnyArray;

  /** @internal */
  constructor(recipe: Recipe, wrap = (result: AnyArray): AnyArray => result) {
    this.#recipe = recipe;
    this.#wrap = wrap;
  }

  /** The shape of the result. */
  get shape(): Shape {
    return this.#recipe.shape;
  }

  /** Adds a stage that replaces each value with the kernel's result. */
  map<U, Args = undefined, I extends Inputs = Inputs>(
    kernel: Kernel<T, U, Args, I>,
    options: KernelOptions<Args, I> = {},
  ): Pipeline<U> {
    return this.#next(withStage(this.#recipe, 'map', stageCall(kernel, options)));
  }

  /** Adds a stage that keeps the elements which pass a type guard, and narrows their type. */
  filter<U extends T, Args = undefined, I extends Inputs = Inputs>(
    guard: (value: T, index: number, context: KernelContext<Args, I>) => value is U,
    options?: KernelOptions<Args, I>,
  ): Pipeline<U>;
  /** Adds a stage that keeps the elements for which the kernel's result is truthy. They keep their indices. */
  filter<Args = undefined, I extends Inputs = Inputs>(
    kernel: Kernel<T, unknown, Args, I>,
    options?: KernelOptions<Args, I>,
  ): Pipeline<T>;
  filter(kernel: unknown, options: KernelOptions<unknown, unknown> = {}): Pipeline<T> {
    return this.#next(withStage(this.#recipe, 'filter', stageCall(kernel, options)));
  }

  /** Adds a stage that adds `other`, with broadcasting. */
  add(other: Operand): Pipeline<Widened<T>> {
    return this.#next(withArithmetic(this.#recipe, '+', other));
  }

  /** Adds a stage that subtracts `other`, with broadcasting. */
  subtract(other: Operand): Pipeline<Widened<T>> {
    return this.#next(withArithmetic(this.#recipe, '-', other));
  }

  /** Adds a stage that multiplies by `other`, number by number, with broadcasting. */
  multiply(other: Operand): Pipeline<Widened<T>> {
    return this.#next(withArithmetic(this.#recipe, '*', other));
  }

  /** Adds a stage that divides by `other`, with broadcasting. */
  divide(other: Operand): Pipeline<Widened<T>> {
    return this.#next(withArithmetic(this.#recipe, '/', other));
  }

  /** Runs the pipeline into an existing array, and returns that. */
  toDisk<Into extends AnyArray>(options: OutputOptions<Into> & { into: Into }): Promise<Into>;
  /**
   * Runs the pipeline into a new array of the same shape, in which a filtered-out element is a hole. If the
   * pipeline came from a `ForwardingArray`, the result has passed through its `wrap`.
   */
  toDisk(options?: OutputOptions<SerializedElementArray<T>>): Promise<SerializedElementArray<T>>;
  async toDisk(options: OutputOptions = {}): Promise<unknown> {
    const result = await computeArray(this.#recipe, forRun(options));
    return result === options.into ? result : this.#wrap(result);
  }

  /** Runs the pipeline into memory. Holes stay holes, unless it filters: then the list has no gaps. */
  async toArray(options: JobOptions = {}): Promise<T[]> {
    return collectResults(this.#recipe, forRun(options)) as Promise<T[]>;
  }

  /** Runs the pipeline and combines its values, as `ElementArray#treeReduce` does. */
  async treeReduce<Args = undefined, I extends Inputs = Inputs>(
    combine: Combiner<T, Args, I>,
    options: KernelOptions<Args, I> & JobOptions = {},
  ): Promise<T> {
    return reduceResults(this.#recipe, kernelCall(combine, options), options) as Promise<T>;
  }

  /** Runs the pipeline and adds its values to each other. */
  async sum(options: JobOptions = {}): Promise<Widened<T>> {
    return reduceResults(this.#recipe, 'sum', forRun(options)) as Promise<Widened<T>>;
  }

  /** Runs the pipeline a little ahead of the caller, and yields its values in order. */
  values(options: JobOptions = {}): AsyncGenerator<T, void, undefined> {
    return streamResults(this.#recipe, forRun(options)) as AsyncGenerator<T, void, undefined>;
  }

  /** The same as {@link values}. */
  [Symbol.asyncIterator](): AsyncGenerator<T, void, undefined> {
    return this.values();
  }

  /**
   * The same pipeline, with one more step applied to the array that `toDisk` makes.
   * @internal
   */
  [WRAPPING](wrap: (result: AnyArray) => AnyArray): Pipeline<T> {
    return new Pipeline(this.#recipe, (result) => wrap(this.#wrap(result)));
  }

  #next<U>(recipe: Recipe): Pipeline<U> {
    return new Pipeline(recipe, this.#wrap);
  }
}

const STAGE_OPTIONS = ['args', 'inputs'];

/** A stage's kernel. An option for the run, such as `signal` or `into`, would do nothing here. */
function stageCall(kernel: unknown, options: KernelOptions<unknown, unknown>): KernelCall {
  const call = kernelCall(kernel, options);
  const stray = namesIn(options).find((name) => !STAGE_OPTIONS.includes(name));
  if (stray === undefined) return call;
  const message = `A stage takes only args and inputs. Give ${show(stray)} to the call that runs the pipeline, such as toDisk().`;
  throw failure('ERR_INVALID_ARGUMENT', message);
}

/** The options of a run that has no kernel of its own, where no kernel would see `args` or `inputs`. */
function forRun<Options extends object>(options: Options): Options {
  checkOptions(options);
  const stray = namesIn(options).find((name) => STAGE_OPTIONS.includes(name));
  if (stray === undefined) return options;
  throw failure('ERR_INVALID_ARGUMENT', `Give ${stray} to the map() or filter() whose kernel uses it.`);
}

function namesIn(options: object): string[] {
  return Object.entries(options).flatMap(([name, value]) => (value === undefined ? [] : [name]));
}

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
  return new Pipeline({ shape, sources, zipped: arrays.length, stages: [] });
}
