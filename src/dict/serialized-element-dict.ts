import { inspect } from 'node:util';
import { kernelCall, OVER } from '../array/access.js';
import { readMany } from '../array/bulk.js';
import { describe, formatBytes } from '../array/describe.js';
import type {
  Inputs,
  Kernel,
  KernelContext,
  KernelOptions,
  Numeric,
  OutputOptions,
  SetOptions,
  Widened,
} from '../array/options.js';
import { Pipeline } from '../array/pipeline.js';
import { Call } from '../async/call.js';
import { type Computation, withStage } from '../compute/computation.js';
import type { ProgressOptions } from '../compute/progress.js';
import { prefetch } from '../compute/read-ahead.js';
import { failure, invalid } from '../errors/errors.js';
import type { Attributes } from '../folder/manifest.js';
import { elementPath } from '../storage/file-names.js';
import { checkOptions } from '../store/check-options.js';
import { openStore } from '../store/life-cycle.js';
import type { OpenOptions } from '../store/options.js';
import type { ReadOptions } from '../store/store.js';
import { MissingValues } from './get-or-compute.js';
import { KeyList, Keys } from './key-list.js';
import { checkPath, findNode, type Key, type KeyPath } from './key-tree.js';
import { KeyedStore } from './keyed-store.js';
import { type KeyedComputation, mapValues, overValues } from './map-values.js';
import { readEntries } from './read-entries.js';

/** The value under a key. What a list of keys leads to can't be told from the types. */
type At<T, K> = K extends Key ? T : unknown;

/** A pipeline over a dictionary's top-level values, in the order of their keys. Its kernels get the key. */
export interface DictPipeline<T>
  extends Pick<Pipeline<T>, 'toArray' | 'treeReduce' | 'sum' | 'values' | typeof Symbol.asyncIterator> {
  /** Adds a stage that replaces each value with the kernel's result. */
  map<U, Args = undefined, I extends Inputs = Inputs>(
    kernel: Kernel<T, U, Args, I, Key>,
    options?: KernelOptions<Args, I>,
  ): DictPipeline<U>;
  /** Adds a stage that keeps the values which pass a type guard, and narrows their type. */
  filter<U extends T, Args = undefined, I extends Inputs = Inputs>(
    guard: (value: T, key: Key, context: KernelContext<Args, I>) => value is U,
    options?: KernelOptions<Args, I>,
  ): DictPipeline<U>;
  /** Adds a stage that keeps the values for which the kernel's result is truthy. */
  filter<Args = undefined, I extends Inputs = Inputs>(
    kernel: Kernel<T, unknown, Args, I, Key>,
    options?: KernelOptions<Args, I>,
  ): DictPipeline<T>;
  /** Adds a stage that adds one element to each value. */
  add(other: Numeric): DictPipeline<Widened<T>>;
  /** Adds a stage that subtracts one element from each value. */
  subtract(other: Numeric): DictPipeline<Widened<T>>;
  /** Adds a stage that multiplies each value by one element, number by number. */
  multiply(other: Numeric): DictPipeline<Widened<T>>;
  /** Adds a stage that divides each value by one element. */
  divide(other: Numeric): DictPipeline<Widened<T>>;
  /** Runs the pipeline into a dictionary, as `mapValues` does. A key whose value was filtered out is left out. */
  toDisk(options?: OutputOptions<SerializedElementDict>): Promise<SerializedElementDict<T>>;
}

/**
 * A dictionary whose values are kept on disk. Keys are strings or numbers, ordered as in a Map. In the
 * nested layout each leaf of nested plain objects and Maps has its own file, and a list of keys is a path.
 * Calls take effect in call order, awaited or not.
 */
export class SerializedElementDict<T = unknown> implements AsyncIterable<[Key, T]>, AsyncDisposable {
  readonly #keyed: KeyedStore;
  readonly #missing: MissingValues;

  private constructor(keyed: KeyedStore) {
    if (!(keyed instanceof KeyedStore)) {
      throw failure('ERR_INVALID_ARGUMENT', 'Make a dictionary with diskDict() or open(), not with new.');
    }
    this.#keyed = keyed;
    this.#missing = new MissingValues(keyed);
  }

  /** @internal */
  static [OVER](keyed: KeyedStore): SerializedElementDict {
    return new SerializedElementDict(keyed);
  }

  /** Opens a kept dictionary. It reads no value. Unless `readOnly` is set, this process becomes its one writer. */
  static async open<T = unknown>(
    pathname: string | URL,
    options: OpenOptions<T> = {},
  ): Promise<SerializedElementDict<T>> {
    const convert = options?.convert;
    return new SerializedElementDict<T>(
      await openStore(pathname, 'dict', options, (store, log) => new KeyedStore(store, log, convert)),
    );
  }

  /** The number of top-level keys, counting pending calls as done. */
  get size(): number {
    return this.#keyed.visible.children.size;
  }

  /** Whether each key has one file, or each leaf. */
  get layout(): 'shallow' | 'nested' {
    return this.#keyed.isNested ? 'nested' : 'shallow';
  }

  /** The size of the element files. */
  get diskBytes(): number {
    return this.#keyed.store.index.bytes;
  }

  /** The absolute path of the store's folder. */
  get pathname(): string {
    return this.#keyed.store.ref.folder;
  }

  /** The store's `attributes`. */
  get attributes(): Attributes {
    return this.#keyed.store.metadata.attributes;
  }

  /** Whether a key is there, counting pending calls as done. */
  has(key: KeyPath): boolean {
    return findNode(this.#keyed.visible, this.#pathOf(key)) !== undefined;
  }

  /** The top-level keys, oldest first. As with a Map, it meets keys that are added on the way, and not deleted ones. */
  keys(): IterableIterator<Key> {
    return this.#keyed.liveKeys();
  }

  /** The absolute path of a key's file. Undefined if the key is missing, or its value is split over files. A later `set` may use another. */
  filename(key: KeyPath): string | undefined {
    const node = findNode(this.#keyed.visible, this.#pathOf(key));
    return typeof node === 'number' ? elementPath(this.pathname, node) : undefined;
  }

  /** Reads a value that the caller owns, or undefined if the key is missing. */
  get<K extends KeyPath>(key: K): Promise<At<T, K> | undefined> {
    return this.#call(() => this.#read(this.#pathOf(key)) as Promise<At<T, K>>);
  }

  /** Reads a value through the pool's cache. It is shared with other callers: do not change it. */
  getCached<K extends KeyPath>(key: K): Promise<At<T, K> | undefined> {
    return this.#call(() => this.#read(this.#pathOf(key), { cached: true }) as Promise<At<T, K>>);
  }

  /** Starts reading values into the cache, behind callers' own reads. Whatever is wrong with one is left for `getCached` to report. */
  prefetch(keys: Iterable<KeyPath>): void {
    const { store } = this.#keyed;
    prefetch(store.gates, store, checkKeys(keys), (key, ahead) =>
      this.#read(this.#pathOf(key), { cached: true, ahead }),
    );
  }

  /** Reads values in parallel. They come in the order of the keys, with undefined for a missing one. */
  getMany<K extends KeyPath>(
    keys: Iterable<K>,
    options: ProgressOptions = {},
  ): Promise<(At<T, K> | undefined)[]> {
    return this.#call(() => {
      const paths = Array.from(checkKeys(keys), (key) => this.#pathOf(key));
      return readMany(
        paths,
        (path, how) => this.#read(path, how),
        options,
        this.#keyed.store.gates,
      ) as Promise<At<T, K>[]>;
    });
  }

  /** Stores a value, all or nothing. Large buffers are borrowed until the promise settles, as in an array. */
  set<K extends KeyPath>(key: K, value: At<T, K>, options: SetOptions = {}): Promise<void> {
    return this.#call(() => {
      checkOptions(options);
      const path = this.#pathOf(key);
      const written = this.#keyed.write(path, value, { transfer: options.transfer, cache: options.cache });
      this.#missing.drop(path, false);
      return written;
    });
  }

  /** Removes a key and its files. Resolves to whether it was there. */
  delete(key: KeyPath): Promise<boolean> {
    return this.#call(() => this.#remove(this.#pathOf(key)));
  }

  /** Removes every key. */
  clear(): Promise<void> {
    return this.#call(async () => void (await this.#remove([])));
  }

  /**
   * Reads a key's value, or computes it on this thread and stores it. Concurrent calls for one key compute
   * once, and each gets a value of its own. A failure is not remembered.
   */
  getOrCompute<K extends KeyPath>(
    key: K,
    compute: (key: K) => At<T, K> | Promise<At<T, K>>,
  ): Promise<At<T, K>> {
    return this.#call(async () => {
      const path = this.#pathOf(key);
      if (typeof compute !== 'function') throw invalid('compute', 'a function', compute);
      return this.#missing.getOrCompute(path, () => compute(key)) as Promise<At<T, K>>;
    });
  }

  /** Runs a kernel on each top-level value, in workers, as `(value, key, context)`. The keys and layout are kept. */
  async mapValues<U, Args = undefined, I extends Inputs = Inputs>(
    kernel: Kernel<T, U, Args, I, Key>,
    options: KernelOptions<Args, I> & OutputOptions<SerializedElementDict> = {},
  ): Promise<SerializedElementDict<U>> {
    const computation = withStage(this.#computation, 'map', kernelCall(kernel, options));
    return this.#toDisk(overValues(this.#keyed, computation), options) as Promise<SerializedElementDict<U>>;
  }

  /** Starts a pipeline over the top-level values, whose kernels get the key. Nothing is read until a result is asked for. */
  lazy(): DictPipeline<T> {
    const pipeline: unknown = new Pipeline<T>(this.#computation, {
      bind: (computation) => overValues(this.#keyed, computation),
      toDisk: (computation, options) => this.#toDisk(computation as KeyedComputation, options),
    });
    return pipeline as DictPipeline<T>;
  }

  /** Replaces the attributes, all or nothing. */
  setAttributes(attributes: Attributes): Promise<void> {
    return this.#keyed.store.setAttributes(attributes);
  }

  /** Makes a dictionary that was opened with `readOnly` catch up with the writer: its keys, values and attributes. */
  refresh(): Promise<void> {
    return this.#keyed.store.refresh(this.#keyed.order);
  }

  /** Yields each top-level key with its value, reading a little ahead. It sees changes on the way, as {@link keys} does. */
  entries(options: ProgressOptions = {}): AsyncGenerator<[Key, T], void, undefined> {
    return readEntries(this.#keyed, options, (key, value) => [key, value as T]);
  }

  /** Yields each top-level value, in order, reading a little ahead. */
  values(options: ProgressOptions = {}): AsyncGenerator<T, void, undefined> {
    return readEntries(this.#keyed, options, (_, value) => value as T);
  }

  /** The same as {@link entries}. */
  [Symbol.asyncIterator](): AsyncGenerator<[Key, T], void, undefined> {
    return this.entries();
  }

  /** Waits for pending work, then removes a temporary store or unlocks a kept one. Calling it again is fine. */
  close(): Promise<void> {
    return this.#keyed.store.close();
  }

  /** The same as {@link close}. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  [inspect.custom](): string {
    return describe(this, {
      keys: this.size,
      layout: this.layout,
      size: formatBytes(this.diskBytes),
      folder: this.pathname,
    });
  }

  /** Each run replaces the source with one that lists the keys in its turn. */
  get #computation(): Computation {
    const none = new Keys(() => []);
    return { shape: [1], sources: [new KeyList(this.#keyed, none)], stages: [], keys: none.list };
  }

  async #toDisk(
    computation: KeyedComputation,
    options: OutputOptions<unknown>,
  ): Promise<SerializedElementDict> {
    const { into } = options;
    if (into !== undefined && !(into instanceof SerializedElementDict))
      throw invalid('into', 'a SerializedElementDict', into);
    const result = await mapValues(
      computation,
      this.#keyed.isNested,
      into ? into.#keyed : undefined,
      options,
    );
    return into ?? new SerializedElementDict(result);
  }

  async #read(path: Key[], options?: ReadOptions): Promise<unknown> {
    return (await this.#keyed.read(path, options))?.value;
  }

  #remove(path: Key[]): Promise<boolean> {
    this.#missing.drop(path, true);
    return this.#keyed.remove(path);
  }

  #pathOf(key: KeyPath): Key[] {
    return checkPath(key, this.#keyed.isNested);
  }

  #call<R>(work: () => Promise<R>): Promise<R> {
    return Call.run({ gates: this.#keyed.store.gates }, work);
  }
}

function checkKeys<K>(keys: Iterable<K>): Iterable<K> {
  if (typeof keys === 'object' && typeof keys?.[Symbol.iterator] === 'function') return keys;
  throw invalid('keys', 'a list of keys', keys);
}
