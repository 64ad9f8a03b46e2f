import { untilAborted } from '../async/abort.js';
import { Call } from '../async/call.js';
import type { Gate } from '../async/gate.js';
import { watch } from '../async/order.js';
import { codeOf } from '../errors/errors.js';
import { LIMITS } from '../errors/limits.js';
import { ReadAhead } from '../pool/scheduler.js';
import { Window } from '../pool/window.js';
import { schedulerOf } from '../pool/worker-pool.js';
import { checkOptions } from '../store/check-options.js';
import { allIndices, type Source } from '../store/elements.js';
import type { Store } from '../store/store.js';
import { release } from '../values/release.js';
import { Meter, type ProgressOptions } from './progress.js';

/** With this many positions to an element, the elements are listed and the holes are not visited. */
const SPARSE_RATIO = 16;

interface Read {
  value: Promise<unknown>;
  ahead: ReadAhead;
  /** Whether a write has been called since it was started. */
  isStale(): boolean;
  bytes: number;
}

/**
 * Yields each assigned index and its value, in order. Each step is a call of its own, so it sees writes made
 * along the way, as a loop over an Array does: a value that was overwritten after it was read ahead is read again.
 *
 * @param within Makes every step part of this call instead.
 */
export async function* readInOrder(
  source: Source,
  options: ProgressOptions,
  within?: Call,
): AsyncGenerator<[number, unknown]> {
  checkOptions(options);
  const { signal } = options;
  const { gates, hasReadHooks } = source;
  const step = <T>(work: () => T): T => (within ? within.enter(work) : work());
  const has = (index: number): boolean => source.has(index, within !== undefined);
  const all = source.claimAll('read');
  /** Whether a pending computation may assign elements. Which ones is known only once it has run. */
  const isUnsure = (): boolean => !within && all.some(({ order }) => order.hasRangeWrite);
  signal?.throwIfAborted();
  step(() => Call.assertOpen(gates));

  const scheduler = schedulerOf(undefined, source.location?.store);
  const isHuge = source.length > LIMITS.elements.most;
  const isSparse = source.mostAssigned() < source.length / (isHuge ? 1 : SPARSE_RATIO);
  if (isSparse && isUnsure()) await Call.wait({ gates, claims: all, signal });
  /** A list of indices holds until the next write. After that all are tried, unless there are too many. */
  let listed = isSparse ? source.assigned(within !== undefined) : undefined;
  const isListStale = watch(all);
  const indexAt = (position: number): number | undefined =>
    (listed ?? allIndices(source.length)).at(position);
  const reads = new Map<number, Read>();
  const window = new Window(scheduler);
  let front = 0;

  const start = (index: number): Read => {
    const ahead = new ReadAhead(gates);
    const value = step(() => Call.run({ gates }, () => source.read(index, { ahead })));
    value.catch(() => {});
    // A hook may read any element, so any write makes its value suspect.
    const isStale = watch(within ? [] : hasReadHooks ? all : source.claim('read', index));
    return { value, ahead, isStale, bytes: source.memoryOf(index) };
  };
  const discard = ({ value }: Read): void => {
    if (!hasReadHooks) value.then(release, () => {});
  };
  const refill = (): void => {
    // Half a window at a time, so that small reads travel in batches.
    if (reads.size >= Math.max(scheduler.threads, window.size / 2)) return;
    for (let index = indexAt(front); index !== undefined; index = indexAt(++front)) {
      if (!has(index)) continue;
      // The size of what a hook gives is not known.
      if (
        hasReadHooks
          ? reads.size >= Math.min(scheduler.threads, window.size - scheduler.threads)
          : !window.hasRoom(source.memoryOf(index))
      )
        return;
      const read = start(index);
      reads.set(front, read);
      window.add(read.bytes);
    }
  };

  const meter = new Meter(options, options.onProgress || options.progress ? source.assigned().length : 0);
  try {
    for (let position = 0, index = indexAt(0); index !== undefined; index = indexAt(++position)) {
      let read = reads.get(position);
      if (read && reads.delete(position)) window.remove(read.bytes);
      if (read?.isStale()) {
        discard(read);
        read = undefined;
        window.shrink();
      }
      if (!has(index) && isUnsure()) await Call.wait({ gates, claims: source.claim('read', index), signal });
      if (!has(index)) continue;
      step(() => Call.assertOpen(gates));
      signal?.throwIfAborted();
      read ??= start(index);
      read.ahead.need();
      front = Math.max(front, position + 1);
      refill();
      window.grow();
      let value: unknown;
      try {
        value = await untilAborted(read.value, signal);
      } catch (error) {
        // The element was counted on the strength of a write that then failed, or another process deleted it.
        if (codeOf(error) === 'ERR_UNASSIGNED' && (!hasReadHooks || !source.has(index, true))) continue;
        throw error;
      }
      yield [index, value];
      meter.advance();
      if (!listed || isHuge || within || !isListStale()) continue;
      for (const unused of reads.values()) {
        discard(unused);
        window.remove(unused.bytes);
      }
      reads.clear();
      [listed, position, front] = [undefined, index, 0];
    }
    meter.complete();
  } finally {
    meter.stop();
    reads.forEach(discard);
  }
}

/** Starts reading into the cache, at the lowest priority. What goes wrong is left for the real read to report. */
export function prefetch<K>(
  gates: readonly Gate[],
  store: Store | undefined,
  keys: Iterable<K>,
  read: (key: K, ahead: ReadAhead) => Promise<unknown>,
): void {
  for (const key of keys) Call.run({ gates }, () => read(key, new ReadAhead(gates))).catch(() => {});
  // The caller may be about to keep this thread busy.
  store?.scheduler.flush();
}
