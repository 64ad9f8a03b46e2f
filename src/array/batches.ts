import { types } from 'node:util';
import { Gate } from '../async/gate.js';
import { settleAll } from '../async/settle-all.js';
import { untilAborted } from '../async/until-aborted.js';
import { Job } from '../compute/job.js';
import { Meter, type ProgressOptions } from '../compute/progress.js';
import { writeResults } from '../compute/results.js';
import { assertNoCrossing } from '../compute/select-indices.js';
import { writeEach } from '../compute/write-behind.js';
import { failure, invalid, show, unassigned } from '../errors/errors.js';
import { checkLimit } from '../errors/limits.js';
import { type Index, linearIndex, type Shape } from '../shapes/shape.js';
import { checkOptions } from '../store/check-options.js';
import { type Elements, engineFor } from '../store/elements.js';
import { MappedElements } from '../store/mapped-elements.js';
import { ELEMENTS, isElementArray } from './internals.js';
import type { AnyArray, SetOptions } from './options.js';

/** A source of values, whose length may be unknown. */
export type Values<T> = Iterable<T> | AsyncIterable<T>;

/** An element's linear index and its value. */
export type Entry = readonly [index: number, value: unknown];

type WriteManyOptions = SetOptions & ProgressOptions;

/** Whether a value can be walked. A string can, but is never meant as a list of elements. */
export function isValues(value: unknown): value is Values<unknown> {
  return (
    typeof value === 'object' && value !== null && (Symbol.iterator in value || Symbol.asyncIterator in value)
  );
}

/** Throws unless `start` and `end` bound a run of elements. */
function checkRange(start: number, end: number, length: number): void {
  if (Number.isInteger(start) && Number.isInteger(end) && start >= 0 && start <= end && end <= length) return;
  const message = `The range from ${show(start)} to ${show(end)} is outside the array. Give whole numbers with 0 ≤ start ≤ end ≤ ${length}.`;
  throw failure('ERR_OUT_OF_BOUNDS', message);
}

/** The indices of a run. It stops at the first hole, so that a huge sparse run fails at once. */
export function rangeIndices(elements: Elements, start: number, end: number): number[] {
  checkRange(start, end, elements.length);
  const indices: number[] = [];
  for (let index = start; index < end; index++) {
    if (!elements.has(index) && elements.isDirect('read')) throw unassigned(index);
    checkLimit('elements', end - start, 'The range');
    indices.push(index);
  }
  return indices;
}

/**
 * Starts every read now, so that each takes its place in the order of calls.
 * @param gates They wait for the reads that an abort leaves behind.
 */
export function readMany<K>(
  keys: readonly K[],
  read: (key: K, signal: AbortSignal | undefined) => Promise<unknown>,
  options: ProgressOptions,
  gates: readonly Gate[] = [],
): Promise<unknown[]> {
  checkOptions(options);
  const { signal } = options;
  return Meter.over(options, keys.length, (meter) => {
    const readAll = (): Promise<unknown[]> =>
      counted(
        keys.map((key) => read(key, signal)),
        options,
        meter,
      );
    return untilAborted(Gate.guard(gates, readAll), signal);
  });
}

/** Writes values at consecutive indices. A hole in an array of either kind is stepped over. */
export function writeRange(
  elements: Elements,
  start: number,
  values: Values<unknown>,
  options: WriteManyOptions,
): Promise<void> {
  checkRange(start, start, elements.length);
  if (isElementArray(values)) {
    checkRange(start, start + values.length, elements.length);
    const { length } = values;
    const run = new MappedElements(elements, [{ shape: [length], strides: [1], offset: start }], length);
    return copyInto(run, values, options);
  }
  if (!Array.isArray(values) && !types.isTypedArray(values)) {
    let index = start;
    return writeStream(
      elements,
      values,
      (value) => [linearIndex(index++, [elements.length]), value],
      options,
    );
  }
  const list = values as unknown[];
  checkRange(start, start + list.length, elements.length);
  const entries: Entry[] = [];
  list.forEach((value, n) => void entries.push([start + n, value]));
  return writeMany(elements, entries, options);
}

/** Writes an array's assigned elements at the same linear indices, in workers where nothing needs this thread. */
async function copyInto(target: Elements, array: AnyArray, options: WriteManyOptions): Promise<void> {
  const source = array[ELEMENTS];
  if (source.isDirect('read') && !target.location?.converts) {
    const recipe = { shape: array.shape, sources: [source], stages: [] };
    return Job.run(recipe, { into: target }, options, (job) => writeResults(job, target));
  }
  assertNoCrossing([source], target, source.assigned());
  // A subclass may still be using the values that it gives.
  const copying = { ...options, transfer: false };
  return writeStream(target, array.entries(), (entry) => entry, copying, { total: source.count() });
}

/** Writes pairs of index and value. */
export function writeEntries(
  elements: Elements,
  shape: Shape,
  pairs: Values<readonly [Index, unknown]>,
  options: WriteManyOptions,
): Promise<void> {
  const entryOf = (pair: readonly [Index, unknown]): Entry => {
    if (!Array.isArray(pair) || pair.length !== 2)
      throw invalid('Each entry', 'a pair of index and value', pair);
    return [linearIndex(pair[0], shape), pair[1]];
  };
  if (Array.isArray(pairs) || types.isMap(pairs))
    return writeMany(elements, Array.from(pairs as Iterable<readonly [Index, unknown]>, entryOf), options);
  return writeStream(elements, pairs, entryOf, options);
}

/** Checks every value, then starts every write. */
export function writeMany(elements: Elements, entries: Entry[], options: WriteManyOptions): Promise<void> {
  checkOptions(options);
  const { transfer, signal } = options;
  return Meter.over(options, entries.length, async (meter) => {
    await counted(elements.write(entries, { transfer, signal }), options, meter);
  });
}

/** Writes values as they come, with back-pressure. */
export function writeStream<T>(
  elements: Elements,
  values: Values<T>,
  entryOf: (value: T) => Entry,
  options: WriteManyOptions,
  { total = Infinity, mayReuse = true } = {},
): Promise<void> {
  checkOptions(options);
  if (!isValues(values)) throw invalid('The values', 'an array, an iterable or an async iterable', values);
  const { transfer, signal } = options;
  const { threads } = engineFor(elements);
  return Meter.over(options, total, (meter) =>
    writeEach(values, (value, pacing) => elements.write([entryOf(value)], { ...pacing, transfer })[0], {
      meter,
      signal,
      threads,
      mayReuse,
    }),
  );
}

function counted<T>(promises: Promise<T>[], options: ProgressOptions, meter: Meter): Promise<T[]> {
  if (!options.onProgress && !options.progress) return settleAll(promises);
  return settleAll(
    promises.map(async (promise) => {
      const value = await promise;
      if (!options.signal?.aborted) meter.advance();
      return value;
    }),
  );
}
