import { types } from 'node:util';
import { OVER } from '../array/access.js';
import type { SetOptions } from '../array/options.js';
import type { ProgressOptions } from '../compute/progress.js';
import { isValues, type Values, writeEach } from '../compute/write-behind.js';
import { invalid } from '../errors/errors.js';
import { createStore } from '../store/life-cycle.js';
import { captureOptions, type StoreOptions } from '../store/options.js';
import type { WriteOptions } from '../store/store.js';
import { className } from '../values/check-value.js';
import { checkPath, type KeyPath } from './key-tree.js';
import { KeyedStore } from './keyed-store.js';
import { SerializedElementDict } from './serialized-element-dict.js';

/** Where and how a new dictionary is made. */
export interface DictOptions<T = unknown> extends StoreOptions<T>, ProgressOptions, SetOptions {
  /**
   * `shallow`, the default, keeps one file per key. `nested` keeps one per leaf of nested plain objects and Maps whose
   * keys are strings or numbers. A codec then gets each leaf, and `convert` the whole value. A path through a leaf,
   * and a cycle through a branch, are refused. A new branch is a Map if its first key is a number.
   */
  layout?: 'shallow' | 'nested';
}

/** Makes a dictionary on disk, whose values are stored as they come out of `convert`. */
export function diskDict<T, Given = unknown>(
  entries: Values<readonly [KeyPath, Given]> | Record<string, Given> | null | undefined,
  options: Omit<DictOptions, 'convert'> & { convert(value: Given): T },
): Promise<SerializedElementDict<T>>;
/** Makes a dictionary on disk, from a Map or any (async) iterable of pairs, which is consumed with back-pressure. */
export function diskDict<T = unknown>(
  entries?: Values<readonly [KeyPath, T]> | null,
  options?: DictOptions<T>,
): Promise<SerializedElementDict<T>>;
/** Makes a dictionary on disk, from a plain object. */
export function diskDict<T = unknown>(
  entries: Record<string, T>,
  options?: DictOptions<T>,
): Promise<SerializedElementDict<T>>;
/** Makes a dictionary on disk, from a plain object whose type is an interface. */
export function diskDict<Entries extends object>(
  entries: Entries extends Values<unknown> | PromiseLike<unknown> ? never : Entries,
  options?: DictOptions<NoInfer<Entries[keyof Entries]>>,
): Promise<SerializedElementDict<Entries[keyof Entries]>>;
export async function diskDict(entries?: unknown, given: DictOptions = {}): Promise<SerializedElementDict> {
  const options = captureOptions(given);
  const { layout = 'shallow', signal, transfer, cache } = options;
  if (layout !== 'shallow' && layout !== 'nested') throw invalid('layout', "'shallow' or 'nested'", layout);
  signal?.throwIfAborted();
  const pairs = pairsOf(entries ?? []);
  const pace = Array.isArray(pairs) ? { total: pairs.length, isList: true } : {};
  return createStore({ kind: 'dict', layout }, options, {}, async (store, log) => {
    const keyed = new KeyedStore(store, log, options.convert);
    const write = (pair: unknown, pacing: WriteOptions): Promise<void> => {
      if (!Array.isArray(pair) || pair.length !== 2)
        throw invalid('Each entry', 'a pair of key and value', pair);
      return keyed.write(checkPath(pair[0], keyed.isNested), pair[1], { ...pacing, transfer, cache });
    };
    await writeEach(pairs, write, options, { ...pace, scheduler: store.scheduler });
    return SerializedElementDict[OVER](keyed);
  });
}

/** A collection in memory is copied, so that it is taken as it is at the call. */
function pairsOf(entries: unknown): Values<unknown> {
  if (Array.isArray(entries) || types.isMap(entries)) return [...entries];
  if (isValues(entries)) return entries;
  if (typeof entries === 'object' && className(entries as object) === 'Object')
    return Object.entries(entries as object);
  throw invalid('The entries', 'a Map, a plain object or an iterable of pairs', entries);
}
