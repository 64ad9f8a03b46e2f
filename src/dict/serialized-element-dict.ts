import { inspect } from 'node:util';
import { readMany } from '../array/batches.js';
import { checkOutput } from '../array/create-array.js';
import { describe, formatBytes } from '../array/describe.js';
import { kernelCall } from '../array/internals.js';
import type { Inputs, Kernel, KernelOptions, OutputOptions, SetOptions } from '../array/options.js';
import { Gate } from '../async/gate.js';
import type { ProgressOptions } from '../compute/progress.js';
import { failure, invalid } from '../errors/errors.js';
import type { Attributes } from '../folder/manifest.js';
import { elementPath } from '../storage/file-names.js';
import { checkOptions } from '../store/check-options.js';
import { openStore } from '../store/life-cycle.js';
import type { OpenOptions } from '../store/options.js';
import { Fills } from './fills.js';
import { checkPath, findNode, type Key, type KeyPath } from './key-tree.js';
import { KeyedStore } from './keyed-store.js';
import { mapValues } from './map-values.js';
import { readEntries } from './read-entries.js';

/** The value under a key. What a list of keys leads to can't be told from the types. */
type At<T, K> = K extends Key ? T : unknown;

/**
 * Makes the dictionary for a store. The class supplies it, as its constructor is private.
 * @internal
 */
export let dictOver: (keyed: KeyedStore) => SerializedElementDict;

/**
 * A dictionary whose values are kept on disk. Keys are strings or numbers, ordered as in a Map. In the
 * nested layout each leaf of nested plain objects and Maps has its own file, and a list of keys is a path.
 * Calls on one key take effect in call order, awaited or not.
 */
export class SerializedElementDict<T = unknown> implements AsyncIterable<[Key, T]>, AsyncDisposable {
  readonly #keyed: KeyedStore;
  readonly #fills: Fills;

  private constructor(keyed: KeyedStore) {
    if (!(keyed instanceof KeyedStore)) {
      throw failure('ERR_INVALID_ARGUMENT', 'Make a dictionary with diskDict() or open(), not with new.');
    }
    this.#keyed = keyed;
    this.#fills = new Fills(keyed);
  }

  static {
    dictOver = (keyed) => new SerializedElementDict(keyed);
  }

  /** Opens a kept dictionary. It reads no value. Unless `readOnly` is set, this process becomes its one writer. */
  static open<T = unknown>(
    pathname: string | URL,
    options: OpenOptions<T> = {},
  ): Promise<SerializedElementDict<T>> {
    return openStore(pathname, 'dict', options, async (store, log, scan) => {
      const keyed = new KeyedStore(store, log, options.convert);
      await keyed.load(scan);
      return new SerializedElementDict<T>(keyed);
    });
  }

  /** The number of top-level keys, counting pending calls as done. */
  get size(): number {
    return this.#keyed.keys.visible.children.size;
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

  /** The `attributes` that the store was made with. */
  get attributes(): Attributes {
    return this.#keyed.store.manifest.attributes;
  }

  /** Whether a key is there, counting pending calls as done. */
  has(key: KeyPath): boolean {
    return findNode(this.#keyed.keys.visible, this.#pathOf(key)) !== undefined;
  }

  /** The top-level keys, oldest first. As with a Map, it meets keys that are added on the way, and not deleted ones. */
  keys(): IterableIterator<Key> {
    return this.#keyed.keys.liveKeys();
  }

  /** The absolute path of a key's file. Undefined if the key is missing, or its value is split over files. */
  filename(key: KeyPath): string | undefined {
    const node = findNode(this.#keyed.keys.visible, this.#pathOf(key));
    return typeof node === 'number' ? elementPath(this.pathname, node) : undefined;
  }

  /** Reads a value that the caller owns, or undefined if the key is missing. */
  get<K extends KeyPath>(key: K): Promise<At<T, K> | undefined> {
    return this.#call(async () => (await this.#keyed.read(this.#pathOf(key)))?.value as At<T, K>);
  }

  /** Reads a value through the pool's cache. It is shared with other callers: do not change it. */
  getCached<K extends KeyPath>(key: K): Promise<At<T, K> | undefined> {
    return this.#call(
      async () => (await this.#keyed.read(this.#pathOf(key), { cached: true }))?.value as At<T, K>,
    );
  }

  /** Reads values in parallel. They come in the order of the keys, with undefined for a missing one. */
  getMany<K extends KeyPath>(
    keys: Iterable<K>,
    options: ProgressOptions = {},
  ): Promise<(At<T, K> | undefined)[]> {
    return this.#call(() => {
      if (typeof keys !== 'object' || typeof keys?.[Symbol.iterator] !== 'function')
        throw invalid('keys', 'a list of keys', keys);
      const paths = Array.from(keys, (key) => this.#pathOf(key));
      const read = async (path: Key[], signal?: AbortSignal): Promise<unknown> =>
        (await this.#keyed.read(path, { signal }))?.value;
      return readMany(paths, read, options, this.#keyed.store.gates) as Promise<At<T, K>[]>;
    });
  }

  /** Stores a value, all or nothing. Large buffers are borrowed until the promise settles, as in an array. */
  set<K extends KeyPath>(key: K, value: At<T, K>, options: SetOptions = {}): Promise<void> {
    return this.#call(() => {
      checkOptions(options);
      const path = this.#pathOf(key);
      const written = this.#keyed.write(path, value, { transfer: options.transfer });
      this.#fills.drop(path, false);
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
      return this.#fills.getOrCompute(path, () => compute(key)) as Promise<At<T, K>>;
    });
  }

  /** Runs a kernel on each top-level value, in workers, as `(value, key, context)`. The keys and layout are kept. */
  mapValues<U, Args = undefined, I extends Inputs = Inputs>(
    kernel: Kernel<T, U, Args, I, Key>,
    options: KernelOptions<Args, I> & OutputOptions<SerializedElementDict> = {},
  ): Promise<SerializedElementDict<U>> {
    return this.#call(async () => {
      checkOutput(options);
      const { into } = options;
      if (into !== undefined && !(into instanceof SerializedElementDict))
        throw invalid('into', 'a SerializedElementDict', into);
      const result = await mapValues(
        this.#keyed,
        kernelCall(kernel, options),
        into ? into.#keyed : undefined,
        options,
      );
      return (into as SerializedElementDict<U> | undefined) ?? new SerializedElementDict<U>(result);
    });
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

  #remove(path: Key[]): Promise<boolean> {
    this.#fills.drop(path, true);
    return this.#keyed.remove(path);
  }

  #pathOf(key: KeyPath): Key[] {
    return checkPath(key, this.#keyed.isNested);
  }

  #call<R>(work: () => Promise<R>): Promise<R> {
    return Gate.guard(this.#keyed.store.gates, work);
  }
}
