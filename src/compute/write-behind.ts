import { untilAborted } from '../async/until-aborted.js';
import { MiB } from '../errors/limits.js';
import type { WriteOptions } from '../store/store.js';
import type { Meter } from './progress.js';

/** Small elements are written many at a time, so that they travel in batches. */
const BEHIND_COUNT = 512;
const BEHIND_BYTES = 16 * MiB;

/** How {@link writeEach} paces itself. */
export interface Pace {
  meter: Meter;
  signal: AbortSignal | undefined;
  threads: number;
  /** Whether the source may refill a buffer that it has handed out, as a generator may. */
  mayReuse: boolean;
}

/**
 * Writes what an iterable gives, pulling the next item only when there is room for it. However it ends,
 * every write has settled by then.
 */
export async function writeEach<T>(
  items: Iterable<T> | AsyncIterable<T>,
  start: (item: T, options: WriteOptions) => Promise<unknown>,
  { meter, signal, threads, mayReuse }: Pace,
): Promise<void> {
  const failed = new AbortController();
  const abort = (): void => failed.abort(signal?.reason);
  let count = 0;
  let bytes = 0;
  /** It opens as writes finish, so that a short or failing run pulls little. */
  let window = threads + 1;
  let wake: (() => void) | undefined;
  const oneFinishes = (): Promise<void> =>
    new Promise((resolve) => {
      wake = resolve;
    });
  const follow = async (done: Promise<unknown>, size: number): Promise<void> => {
    count++;
    bytes += size;
    try {
      await done;
      meter.advance();
    } catch (error) {
      failed.abort(error);
    }
    count--;
    bytes -= size;
    window = Math.min(window + 1, BEHIND_COUNT);
    wake?.();
  };

  const isAsync = Symbol.asyncIterator in items;
  const iterator = isAsync ? items[Symbol.asyncIterator]() : items[Symbol.iterator]();
  let isExhausted = false;
  signal?.addEventListener('abort', abort);
  try {
    for (;;) {
      failed.signal.throwIfAborted();
      const step = iterator.next();
      const next = isAsync ? await untilAborted(step, failed.signal) : (step as IteratorResult<T>);
      isExhausted = next.done === true;
      if (next.done) break;
      const { done, size, copied } = begin(next.value, start, signal);
      const followed = follow(done, size);
      if (mayReuse && copied) await Promise.race([copied, followed]);
      while (count >= window || (count > threads && bytes > BEHIND_BYTES)) await oneFinishes();
    }
  } finally {
    signal?.removeEventListener('abort', abort);
    // Not awaited: a generator that is stuck in an `await` would not return.
    if (!isExhausted) (async () => iterator.return?.())().catch(() => {});
    while (count > 0) await oneFinishes();
  }
  failed.signal.throwIfAborted();
}

function begin<T>(
  item: T,
  start: (item: T, options: WriteOptions) => Promise<unknown>,
  signal: AbortSignal | undefined,
): { done: Promise<unknown>; size: number; copied: Promise<void> | undefined } {
  // What a write to a user's own array takes is not reported, so it counts as large.
  let size = BEHIND_BYTES;
  let copied: Promise<void> | undefined = new Promise(() => {});
  const done = start(item, {
    signal,
    onCaptured: (bytes, whenCopied) => {
      size = bytes;
      copied = whenCopied;
    },
  });
  return { done, size, copied };
}
