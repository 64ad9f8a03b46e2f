import { setImmediate } from 'node:timers/promises';
import { Gate } from '../async/gate.js';
import { invalid } from '../errors/errors.js';
import { checkLimit } from '../errors/limits.js';
import { collectGarbage } from '../memory/collect-garbage.js';
import { engineOf } from '../pool/worker-pool.js';
import { checkOptions } from '../store/check-options.js';
import { type Entry, writeMany, writeStream } from './batches.js';
import { computeArray, createArray } from './create-array.js';
import type { ElementArray } from './element-array.js';
import { ELEMENTS, isElementArray } from './internals.js';
import type { DiskOptions, FactoryOptions } from './options.js';
import { SerializedElementArray } from './serialized-element-array.js';
import { unfold } from './unfold.js';

/** What an array can be made from. */
type Source<T> = ElementArray<T> | Iterable<T> | AsyncIterable<T>;

/** The type of the elements, `N` levels into nested lists. */
type Nested<V, N extends number, Depth extends unknown[] = []> = number extends N
  ? unknown
  : Depth['length'] extends N
    ? V
    : V extends Iterable<infer Item> | AsyncIterable<infer Item>
      ? Nested<Item, N, [...Depth, unknown]>
      : never;

/** Stores values as they come out of `convert`. */
export function disk<Given, T>(
  values: Source<Given>,
  options: Omit<DiskOptions<T>, 'convert'> & { ndim?: 1; convert(value: Given): T },
): Promise<SerializedElementArray<T>>;
/** The same, for nested arrays or a factory. */
export function disk<T>(
  values: Source<unknown> | ((...args: never) => unknown),
  options: FactoryOptions<T> & { convert(value: never): T },
): Promise<SerializedElementArray<T>>;
/** Stores nested arrays, taking `ndim` levels as axes. */
export function disk<V, const N extends number, Args extends unknown[] = []>(
  values: ((...args: Args) => V | Promise<V>) | V,
  options: FactoryOptions<unknown, Args> & { ndim: N },
): Promise<SerializedElementArray<Nested<V, N>>>;
/** Calls a factory with `args`, stores its result, drops it, and collects garbage. */
export function disk<T, Args extends unknown[] = []>(
  factory: (...args: Args) => Source<T> | Promise<Source<T>>,
  options?: FactoryOptions<T, Args>,
): Promise<SerializedElementArray<T>>;
/**
 * Stores values, one file each. An iterable is consumed with back-pressure, so it need not fit in memory.
 * A hole becomes an unassigned element. An `ElementArray` is copied, but a stored array is returned as it is
 * unless `name` or `cleanup: false` asks for a kept copy.
 */
export function disk<T>(values: Source<T>, options?: DiskOptions<T>): Promise<SerializedElementArray<T>>;
export async function disk(values: unknown, options: FactoryOptions = {}): Promise<SerializedElementArray> {
  checkOptions(options);
  if (typeof values !== 'function') return store(values, options);
  const { args = [], forceGc = true, full = false } = options;
  if (!Array.isArray(args)) throw invalid('args', "the list of the factory's arguments", args);
  for (const [name, flag] of Object.entries({ forceGc, full })) {
    if (typeof flag !== 'boolean') throw invalid(name, 'a boolean', flag);
  }
  // In a function of its own, so that no frame still holds the result when the collector runs.
  const array = await Gate.guardSteps([engineOf(options.pool).gate], async (entered) =>
    store(await values(...args), { ...options, ...entered }),
  );
  if (forceGc) {
    await setImmediate();
    collectGarbage(full);
  }
  return array;
}

async function store(values: unknown, options: DiskOptions): Promise<SerializedElementArray> {
  if (values instanceof SerializedElementArray) {
    if (options.name === undefined && options.cleanup !== false) return values;
    options = { ...options, attributes: options.attributes ?? values.attributes };
  }
  options.signal?.throwIfAborted();
  if (isElementArray(values)) return copy(options.shape ? values.reshape(options.shape) : values, options);
  const { entries, shape, count, finalShape, isList } = unfold(values, options.ndim ?? 1, options.shape);
  if (isList) checkLimit('elements', count ?? 0, 'The array');
  const pace = { total: count, mayReuse: !isList };
  return Gate.guard(Gate.notEntered([engineOf(options.pool).gate], options), () =>
    createArray(shape, options, {}, async (elements) => {
      // All at once, so that a value which is refused leaves the caller with the others' buffers.
      if (isList && options.transfer) await writeMany(elements, [...(entries as Iterable<Entry>)], options);
      else await writeStream(elements, entries, (entry) => entry, options, pace);
      return finalShape();
    }),
  );
}

async function copy(array: ElementArray<unknown>, options: DiskOptions): Promise<SerializedElementArray> {
  const source = array[ELEMENTS];
  if (!options.convert && (source.isDirect('read') || !options.codec)) {
    return computeArray(
      { shape: array.shape, sources: [source], stages: [] },
      options,
    ) as Promise<SerializedElementArray>;
  }
  // `convert` runs on this thread, and so must a codec for values that can't reach a worker without it.
  return createArray(array.shape, options, { source: source.location?.store }, async (elements) => {
    const pace = { total: source.count() };
    await writeStream(elements, array.entries(), (entry) => entry, { ...options, transfer: false }, pace);
    return undefined;
  });
}
