import { type Computation, withStage } from '../compute/computation.js';
import { Job, type JobOptions } from '../compute/job.js';
import type { KernelCall } from '../compute/kernel.js';
import { failure, show } from '../errors/errors.js';
import { lengthOf, type Shape } from '../shapes/shape.js';
import { checkOptions } from '../store/check-options.js';
import { kernelCall } from './access.js';
import { listOfHoles } from './bulk.js';
import type { SerializedElementArray } from './element-array.js';
import { withArithmetic } from './operand.js';
import type {
  AnyArray,
  Combiner,
  Inputs,
  Kernel,
  KernelContext,
  KernelOptions,
  Operand,
  OutputOptions,
  Widened,
} from './options.js';

/**
 * The member through which a wrapper adds its `wrap` to a pipeline.
 * @internal
 */
export const WRAPPING: unique symbol = Symbol('wrapping');

/** What a pipeline needs of the array or the dictionary that it starts from. */
interface Start {
  /** Readies the computation for one run. */
  bind?(computation: Computation): Computation;
  toDisk(computation: Computation, options: OutputOptions<never>): Promise<unknown>;
}

/**
 * A chain of stages that runs when a result is asked for. The stages are fused: each element is read once
 * and passes through all of them in one worker, with no intermediate files. Adding a stage gives a new
 * pipeline, and a pipeline can be run any number of times.
 */
export class Pipeline<T> implements AsyncIterable<T> {
  readonly #computation: Computation;
  readonly #start: Start;

  /** @internal */
  constructor(computation: Computation, start: Start) {
    this.#computation = computation;
    this.#start = start;
  }

  /** The shape of the result. */
  get shape(): Shape {
    return this.#computation.shape;
  }

  /** Adds a stage that replaces each value with the kernel's result. */
  map<U, Args = undefined, I extends Inputs = Inputs>(
    kernel: Kernel<T, U, Args, I>,
    options: KernelOptions<Args, I> = {},
  ): Pipeline<U> {
    return this.#next(withStage(this.#computation, 'map', stageCall(kernel, options)));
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
    return this.#next(withStage(this.#computation, 'filter', stageCall(kernel, options)));
  }

  /** Adds a stage that adds `other`, with broadcasting. */
  add(other: Operand): Pipeline<Widened<T>> {
    return this.#next(withArithmetic(this.#computation, '+', other));
  }

  /** Adds a stage that subtracts `other`, with broadcasting. */
  subtract(other: Operand): Pipeline<Widened<T>> {
    return this.#next(withArithmetic(this.#computation, '-', other));
  }

  /** Adds a stage that multiplies by `other`, number by number, with broadcasting. */
  multiply(other: Operand): Pipeline<Widened<T>> {
    return this.#next(withArithmetic(this.#computation, '*', other));
  }

  /** Adds a stage that divides by `other`, with broadcasting. */
  divide(other: Operand): Pipeline<Widened<T>> {
    return this.#next(withArithmetic(this.#computation, '/', other));
  }

  /** Runs the pipeline into an existing array, and returns that. */
  toDisk<Into extends AnyArray>(options: OutputOptions<Into> & { into: Into }): Promise<Into>;
  /**
   * Runs the pipeline into a new array of the same shape, in which a filtered-out element is a hole. If the
   * pipeline came from a `ForwardingArray`, the result has passed through its `wrap`.
   */
  toDisk(options?: OutputOptions<SerializedElementArray<T>>): Promise<SerializedElementArray<T>>;
  async toDisk(options: OutputOptions = {}): Promise<unknown> {
    return this.#start.toDisk(this.#run, forRun(options) as OutputOptions<never>);
  }

  /** Runs the pipeline into memory. Holes stay holes, unless it filters: then the list has no gaps. */
  async toArray(options: JobOptions = {}): Promise<T[]> {
    const computation = this.#run;
    const { stages, shape, keys } = computation;
    const isPacked = keys !== undefined || stages.some(({ kind }) => kind === 'filter');
    return Job.run(computation, {}, forRun(options), async (job) => {
      const values = isPacked ? [] : listOfHoles(lengthOf(shape));
      for await (const [index, value] of job.values()) values[isPacked ? values.length : index] = value;
      return values as T[];
    });
  }

  /** Runs the pipeline and combines its values, as `ElementArray#treeReduce` does. */
  async treeReduce<Args = undefined, I extends Inputs = Inputs>(
    combine: Combiner<T, Args, I>,
    options: KernelOptions<Args, I> & JobOptions = {},
  ): Promise<T> {
    return Job.run(
      this.#run,
      { combine: kernelCall(combine, options) },
      options,
      (job) => job.reduce() as Promise<T>,
    );
  }

  /** Runs the pipeline and adds its values to each other. */
  async sum(options: JobOptions = {}): Promise<Widened<T>> {
    return Job.run(
      this.#run,
      { combine: 'sum' },
      forRun(options),
      (job) => job.reduce() as Promise<Widened<T>>,
    );
  }

  /** Runs the pipeline a little ahead of the caller, and yields its values in order. */
  values(options: JobOptions = {}): AsyncGenerator<T, void, undefined> {
    return Job.loop(this.#run, forRun(options)) as AsyncGenerator<T, void, undefined>;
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
    const toDisk: Start['toDisk'] = async (computation, options) => {
      const result = await this.#start.toDisk(computation, options);
      return result === options.into ? result : wrap(result as AnyArray);
    };
    return new Pipeline(this.#computation, { toDisk });
  }

  get #run(): Computation {
    return this.#start.bind?.(this.#computation) ?? this.#computation;
  }

  #next<U>(computation: Computation): Pipeline<U> {
    return new Pipeline(computation, this.#start);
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
