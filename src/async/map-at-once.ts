import { settleAll } from './settle-all.js';

/** Maps items in order, `width` at a time. After a failure no more start, and those that run are waited for. */
export async function mapAtOnce<T, U>(
  items: Iterable<T>,
  width: number,
  work: (item: T) => Promise<U>,
): Promise<U[]> {
  const iterator = items[Symbol.iterator]();
  const results: U[] = [];
  let started = 0;
  let hasFailed = false;
  const drain = async (first: T): Promise<void> => {
    try {
      for (let next: IteratorResult<T> = { value: first }; !next.done && !hasFailed; next = iterator.next()) {
        const index = started++;
        results[index] = await work(next.value);
      }
    } catch (error) {
      hasFailed = true;
      throw error;
    }
  };
  const running: Promise<void>[] = [];
  while (running.length < width) {
    const next = iterator.next();
    if (next.done) break;
    running.push(drain(next.value));
  }
  await settleAll(running);
  return results;
}
