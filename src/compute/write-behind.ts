import { onAbort, untilAborted } from '../async/abort.js';
import { MiB } from '../errors/limits.js';
import type { Scheduler } from '../pool/scheduler.js';
import { Window } from '../pool/window.js';
import type { WriteOptions } from '../store/store.js';
import { Meter, type ProgressOptions } from './progress.js';

/** What a write to a user's own array takes is not reported, so it counts as large. */
const UNKNOWN_BYTES = 16 * MiB;

/** A source of values, whose length may be unknown. */
export type Values<T> = Iterable<T> | AsyncIterable<T>;

/** Whether a value can be walked. A string can, but is never meant as a list of elements. */
export function isValues(value: unknown): value is Values<unknown> {
  return (
    typeof value === 'object' && value !== null && (Symbol.iterator in value || Symbol.asyncIterator in value)
  );
}

/**
 * How {@link writeEach} paces itself.
 * @internal
 */
export interface Pace {
  scheduler: Scheduler;
  /** How many items there are, if that is known. */
  total?: number;
  /** Whether the items are all in memory. Otherwise a buffer may be filled again for the next, as by a generator. */
  isList?: boolean;
}

/**
 * Writes what an iterable gives, pulling the next item only when there is room for it. However it ends,
 * every write has settled by then.
 * @internal
 */
export function writeEach<T>(
  items: Values<T>,
  start: (item: T, options: WriteOptions) => Promise<unknown>,
  options: ProgressOptions,
  { scheduler, total = Infinity, isList = false }: Pace,
): Promise<void> {
  const { signal } = options;
  return Meter.over(options, total, async (meter) => {
    const failed = new AbortController();
    const window = new Window(scheduler);
    let wake: (() => void) | undefined;
    const oneFinishes = (): Promise<void> =>
      new Promise((resolve) => {
        wake = resolve;
      });
    const follow = async (done: Promise<unknown>, bytes: number): Promise<void> => {
      window.add(bytes);
      try {
        await done;
        meter.advance();
      } catch (error) {
        failed.abort(error);
      }
      window.remove(bytes);
      window.grow();
      wake?.();
    };
    /** In a function of its own, so that nothing here holds the item while the next one is made. */
    const write = (item: T): Promise<unknown> | undefined => {
      let bytes = UNKNOWN_BYTES;
      let copied = new Promise(() => {}) as Promise<unknown> | undefined;
      const onCaptured: WriteOptions['onCaptured'] = (...captured) => {
        [bytes, copied] = captured;
      };
      const done = start(item, { signal, onCaptured });
      const followed = follow(done, bytes);
      return copied && !isList ? Promise.race([copied, followed]) : undefined;
    };

    const isAsync = Symbol.asyncIterator in items;
    const iterator = isAsync ? items[Symbol.asyncIterator]() : items[Symbol.iterator]();
    const withdraw = onAbort(signal, () => failed.abort(signal?.reason));
    let isExhausted = false;
    try {
      for (;;) {
        failed.signal.throwIfAborted();
        const step = iterator.next();
        const next = isAsync ? await untilAborted(step, failed.signal) : (step as IteratorResult<T>);
        isExhausted = next.done === true;
        if (next.done) break;
        const copied = write(next.value);
        if (copied) await copied;
        while (!window.hasRoom(0, scheduler.threads + 1)) await oneFinishes();
      }
    } finally {
      withdraw();
      // Not awaited: a generator that is stuck in an `await` would not return.
      if (!isExhausted) (async () => iterator.return?.())().catch(() => {});
      while (window.count > 0) await oneFinishes();
    }
    failed.signal.throwIfAborted();
  });
}
