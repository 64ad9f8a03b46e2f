import type { ModuleKernel } from '../compute/kernel.js';
import { withStage } from '../compute/recipe.js';
import { failure } from '../errors/errors.js';
import { checkLimit } from '../errors/limits.js';
import { checkShape, type Index, lengthOf, type Shape } from '../shapes/shape.js';
import { ArrayLedger } from '../store/array-ledger.js';
import type { Elements } from '../store/elements.js';
import { openStore } from '../store/life-cycle.js';
import type { OpenOptions, StoreOptions } from '../store/options.js';
import { StoredElements } from '../store/stored-elements.js';
import { computeArray, createArray } from './create-array.js';
import { BackedArray, type ElementArray } from './element-array.js';
import { BACKING, kernelCall } from './internals.js';
import type {
  AnyArray,
  ElementOf,
  Inputs,
  Kernel,
  KernelContext,
  KernelOptions,
  Operand,
  OutputOptions,
  Widened,
} from './options.js';
import { storedArrayClass } from './stored-array-class.js';

/** Computes one element in a worker: inline and with no closure, or from `kernel()`. */
export type ElementMaker<T, Args = unknown, I = Inputs> =
  ((index: number, context: KernelContext<Args, I>) => T | Promise<T>) | ModuleKernel<T>;

/** Options under which a computation gives a stored array. */
type ToStore<T> = OutputOptions<SerializedElementArray<T>>;

/** An array whose elements are kept one per file. The main thread holds only its shape and its index. */
// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: the interface below only narrows inherited members
export class SerializedElementArray<T = unknown> extends BackedArray<T> {
  readonly #elements: Elements;

  static {
    storedArrayClass.make = (shape, elements) => new SerializedElementArray(shape, elements);
  }

  private constructor(shape: Shape, elements: Elements) {
    if (typeof elements?.isDirect !== 'function') {
      throw failure(
        'ERR_INVALID_ARGUMENT',
        'Make a stored array with disk(), create(), generate() or open(), not with new.',
      );
    }
    super(shape);
    this.#elements = elements;
  }

  /** Makes an array with no element assigned. Its cost does not depend on the shape. */
  static async create<T = unknown>(
    shape: Shape,
    options: StoreOptions<T> = {},
  ): Promise<SerializedElementArray<T>> {
    return createArray(checkShape(shape), options, {});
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
    const recipe = { shape: checkShape(shape), sources: [], stages: [] };
    checkLimit('elements', lengthOf(recipe.shape), 'The array to generate');
    return computeArray(withStage(recipe, 'generate', kernelCall(kernel, options)), options);
  }

  /** Opens a kept store. It reads no element. Unless `readOnly` is set, this process becomes its one writer. */
  static open<T = unknown>(
    pathname: string | URL,
    options: OpenOptions<T> = {},
  ): Promise<SerializedElementArray<T>> {
    return openStore(pathname, 'array', options, async (store, log, scan) => {
      const ledger = new ArrayLedger(store, log);
      await ledger.load(scan);
      store.ledger = ledger;
      const { shape } = store.manifest as { shape: Shape };
      return new SerializedElementArray<T>(shape, new StoredElements(store, options.convert));
    });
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
