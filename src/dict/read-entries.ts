import { Call } from '../async/call.js';
import { Meter, type ProgressOptions } from '../compute/progress.js';
import { readInOrder } from '../compute/read-ahead.js';
import { checkOptions } from '../store/check-options.js';
import { KeyList, Keys } from './key-list.js';
import type { Key } from './key-tree.js';
import type { KeyedStore } from './keyed-store.js';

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
  Call.assertOpen(gates);
  // Which keys a pending computation will add is known only once it has run.
  const all = { gates, claims: [keyed.claim('read', undefined)], signal };
  if (keyed.order.hasRangeWrite) await Call.wait(all);
  const keys = new Keys(() => keyed.visible.children.keys());
  const first = keys.list();
  const ahead = readInOrder(new KeyList(keyed, keys), { signal });
  const meter = new Meter(options, first.length);
  try {
    for (const key of keyed.liveKeys()) {
      let next = await ahead.next();
      // A key that was deleted and set again has moved to the end.
      while (!next.done && !Object.is(first[next.value[0]], key)) next = await ahead.next();
      signal?.throwIfAborted();
      const found = next.done
        ? await Call.run({ gates }, () => keyed.read([key], { signal }))
        : { value: next.value[1] };
      if (!found) continue;
      yield present(key, found.value);
      meter.advance();
      if (keyed.order.hasRangeWrite) await Call.wait(all);
    }
    meter.complete();
  } finally {
    meter.stop();
    await ahead.return(undefined);
  }
}
