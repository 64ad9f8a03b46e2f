import { Gate } from '../async/gate.js';
import { untilAborted } from '../async/until-aborted.js';
import { codeOf } from '../errors/errors.js';
import { LIMITS, MiB } from '../errors/limits.js';
import { checkOptions } from '../store/check-options.js';
import { allIndices, bytesOf, engineFor, type Source } from '../store/elements.js';
import { release } from '../values/release.js';
import { Meter, type ProgressOptions } from './progress.js';

/** Small elements are read far ahead, so that they travel in batches. Large ones get one read per thread. */
const AHEAD_COUNT = 256;
const AHEAD_BYTES = 8 * MiB;

/** With this many positions to an element, the elements are listed and the holes are not visited. */
const SPARSE_RATIO = 16;

interface Ahead {
  value: Promise<unknown>;
  revision: number;
  bytes: number;
}

/**
 * Yields each assigned index and its value, in order. It sees writes made along the way, as a loop over
 * an Array does: a value that was overwritten after it was read ahead is read again.
 *
 * @param isStored Whether each value comes straight from one file, so that its size is known and it is ours.
 */
export async function* readInOrder(
  source: Source,
  options: ProgressOptions,
  isStored = source.isDirect('read'),
): AsyncGenerator<[number, unknown]> {
  checkOptions(options);
  const { signal } = options;
  signal?.throwIfAborted();
  Gate.assertOpen(source.gates);
  const { threads, maxInFlightBytes } = engineFor(source);
  const isHuge = source.length > LIMITS.elements.most;
  const isSparse = source.mostAssigned() < source.length / (isHuge ? 1 : SPARSE_RATIO);
  let indices = isSparse ? source.assigned() : allIndices(source.length);
  /** A list of indices holds until the next write. After that all are tried, unless there are too many. */
  let listedAt = isSparse && !isHuge ? source.revision() : undefined;
  const ahead = new Map<number, Ahead>();
  let aheadBytes = 0;
  let front = 0;
  /** Reads since the start, or since one was wasted. The window grows with it. */
  let streak = 0;

  const start = (index: number): Ahead => {
    const revision = source.revision();
    const value = Gate.guard(source.gates, () => source.read(index));
    value.catch(() => {});
    return { value, revision, bytes: bytesOf(source, index) };
  };
  const discard = ({ value }: Ahead): void => {
    if (isStored) value.then(release, () => {});
  };
  const refill = (): void => {
    const most = isStored ? Math.min(AHEAD_COUNT, threads + streak) : Math.min(threads, streak);
    if (ahead.size >= Math.max(threads, most / 2)) return;
    for (; front < indices.length && ahead.size < most; front++) {
      const index = indices.at(front) as number;
      if (!source.has(index)) continue;
      const budget = ahead.size < threads ? maxInFlightBytes : Math.min(AHEAD_BYTES, maxInFlightBytes);
      if (ahead.size > 0 && aheadBytes + bytesOf(source, index) > budget) return;
      const read = start(index);
      ahead.set(front, read);
      aheadBytes += read.bytes;
    }
  };

  const meter = new Meter(options, options.onProgress || options.progress ? source.assigned().length : 0);
  try {
    for (let position = 0; position < indices.length; position++) {
      const index = indices.at(position) as number;
      let read = ahead.get(position);
      ahead.delete(position);
      aheadBytes -= read?.bytes ?? 0;
      if (read && source.changedSince(index, read.revision)) {
        discard(read);
        read = undefined;
        streak = 0;
      }
      if (!source.has(index)) continue;
      Gate.assertOpen(source.gates);
      signal?.throwIfAborted();
      read ??= start(index);
      front = Math.max(front, position + 1);
      refill();
      streak++;
      let value: unknown;
      try {
        value = await untilAborted(read.value, signal);
      } catch (error) {
        // The element was counted on the strength of a write that then failed, or another process deleted it.
        if (codeOf(error) === 'ERR_UNASSIGNED' && (isStored || !source.has(index, true))) continue;
        throw error;
      }
      yield [index, value];
      meter.advance();
      if (listedAt === undefined || listedAt === source.revision()) continue;
      ahead.forEach(discard);
      ahead.clear();
      [indices, listedAt, position, front, aheadBytes] = [allIndices(source.length), undefined, index, 0, 0];
    }
    meter.complete();
  } finally {
    meter.stop();
    ahead.forEach(discard);
  }
}
