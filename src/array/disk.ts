import { setImmediate } from 'node:timers/promises';
import { untilAborted } from '../async/abort.js';
import { Call } from '../async/call.js';
import { invalid } from '../errors/errors.js';
import { checkLimit } from '../errors/limits.js';
import { collectGarbage } from '../memory/collect-garbage.js';
import { schedulerOf } from '../pool/worker-pool.js';
import { checkShape } from '../shapes/shape.js';
import type { Entry } from '../store/elements.js';
import { originOf } from '../store/life-cycle.js';
import { captureOptions } from '../store/options.js';
import type { StoredElements } from '../store/stored-elements.js';
import { ELEMENTS, OVER } from './access.js';
import { copy, writeList, writeStream } from './bulk.js';
import { ElementArray, SerializedElementArray } from './element-array.js';
import type { AnyArray, DiskOptions, FactoryOptions } from './options.js';
import { createElements } from './output.js';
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
export async function disk(values: unknown, given: FactoryOptions = {}): Promise<SerializedElementArray> {
  const options = captureOptions(given);
  if (options.shape !== undefined) options.shape = checkShape(options.shape);
  if (typeof values !== 'function') return store(values, options);
  const { args = [], forceGc = true, full = false } = options;
  if (!Array.isArray(args)) throw invalid('args', "the list of the factory's arguments", args);
  for (const [name, flag] of Object.entries({ forceGc, full })) {
    if (typeof flag !== 'boolean') throw invalid(name, 'a boolean', flag);
  }
  // In a function of its own, so that no frame still holds the result when the collector runs.
  const array = await Call.run({ gates: [schedulerOf(options.pool).gate] }, async (call) => {
    options.signal?.throwIfAborted();
    const made: unknown = await untilAborted(values(...args), options.signal);
    return call.enter(() => store(made, options));
  });
  if (forceGc) {
    await setImmediate();
    collectGarbage(full);
  }
  return array;
}

async function store(values: unknown, options: DiskOptions): Promise<SerializedElementArray> {
  if (values instanceof SerializedElementArray) {
    if (options.name === undefined && options.cleanup !== false && options.compression === undefined)
      return values;
    options = { ...options, attributes: options.attributes ?? values.attributes };
  }
  options.signal?.throwIfAborted();
  const elements = values instanceof ElementArray ? storeCopy(values, options) : storeValues(values, options);
  return SerializedElementArray[OVER](await elements);
}

function storeValues(values: unknown, options: DiskOptions): Promise<StoredElements> {
  const { entries, shape, count, finalShape, isList } = unfold(values, options.ndim ?? 1, options.shape);
  if (isList) checkLimit('elements', count ?? 0, 'The array');
  return createElements(shape, options, {}, async (elements) => {
    // All at once, so that a value which is refused leaves the caller with the others' buffers.
    if (isList && options.transfer) await writeList(elements, [...(entries as Iterable<Entry>)], options);
    else await writeStream(elements, entries, (entry) => entry, options, { total: count, isList });
    return finalShape();
  });
}

function storeCopy(given: AnyArray, options: DiskOptions): Promise<StoredElements> {
  const { shape, [ELEMENTS]: source } = options.shape ? given.reshape(options.shape) : given;
  return Call.run({ gates: source.gates, claims: source.claimAll('read'), signal: options.signal }, () =>
    createElements(shape, options, originOf([source]), (target) => copy(source, shape, target, options)),
  );
}
