import { Gate } from '../async/gate.js';
import { Meter, type ProgressOptions } from '../compute/progress.js';
import { readInOrder } from '../compute/read-ahead.js';
import { checkOptions } from '../store/check-options.js';
import { KeyList } from './key-list.js';
import type { Key } from './key-tree.js';
import type { Found, KeyedStore } from './keyed-store.js';

/**
 * Yields something for each top-level key, in the order and with the liveness of a Map's iterator. The keys
 * that are there at the start are read ahead, and those added on the way are read when they are reached.
 */
export async function* readEntries<R>(
  keyed: KeyedStore,
  options: ProgressOptions,
  present: (key: Key, value: unknown) => R,
): AsyncGenerator<R, void, undefined> {
  checkOptions(options);
  const { signal } = options;
  const { gates } = keyed.store;
  signal?.throwIfAborted();
  Gate.assertOpen(gates);
  const first = [...keyed.keys.visible.children.keys()];
  const ahead = readInOrder(new KeyList(keyed, first), { signal }, true);
  const meter = new Meter(options, first.length);
  try {
    for (const key of keyed.keys.liveKeys()) {
      let next = await ahead.next();
      // A key that was deleted and set again has moved to the end.
      while (!next.done && !Object.is(first[next.value[0]], key)) next = await ahead.next();
      signal?.throwIfAborted();
      const found = next.done
        ? await Gate.guard(gates, () => keyed.read([key], { signal }))
        : (next.value[1] as Found | undefined);
      if (!found) continue;
      yield present(key, found.value);
      meter.advance();
    }
    meter.complete();
  } finally {
    meter.stop();
    await ahead.return(undefined);
  }
}
