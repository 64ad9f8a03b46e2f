import { setImmediate } from 'node:timers/promises';
import { KiB } from '../errors/limits.js';
import { spareMemory } from '../memory/spare-memory.js';
import type { FileRef, FileResults, WriteOperation } from '../messages/tasks.js';
import { bodyLength, bodyRuns } from '../storage/body-layout.js';
import { type Captured, modified, wasModified } from './capture.js';
import { COPIED_BYTES, type Scheduler } from './scheduler.js';

/** Bytes are copied in steps of this size. Staging buffers are multiples of it, so that values of many sizes share them. */
const STEP_BYTES = 512 * KiB;

/**
 * A large buffer starts just inside a page, and a body in the middle of one. A slice lies between the two, since on
 * some processors a copy is slow if its source and target lie close together, modulo the size of a page.
 */
const SLICE_OFFSET = KiB;

/** Copying into memory that was never touched is slow, so the event loop gets a turn this often. */
const TURN_MS = 1;

/**
 * Has a worker write a value to its file, and gives the file's size. After a failure, a work file may remain.
 *
 * Parts that are ours go by transfer, in one message. A worker can't see borrowed ones, and posting them would
 * clone them all at once. So they are copied into recycled buffers, each slice while the one before is written.
 *
 * @param onCopied Called once borrowed buffers are no longer needed.
 */
export async function writeValue(
  scheduler: Scheduler,
  file: FileRef,
  value: Captured,
  signal?: AbortSignal,
  onCopied?: () => void,
): Promise<number> {
  const { types, parts, encoded } = value.packed;
  const description = { types, encoded, lengths: parts.map((part) => part.length) };
  const whole: WriteOperation = { action: 'write', ...file, description, parts, last: true };
  let remaining = bodyLength(description.lengths);
  if (value.borrowed.length === 0) return (await scheduler.file(whole, { bytes: remaining, signal })).size;

  let previous: Promise<FileResults['write']> | undefined;
  try {
    if (wasModified(value)) throw modified(file.slot);
    for (const views of bodyRuns(parts, COPIED_BYTES)) {
      const bytes = Math.min(remaining, COPIED_BYTES);
      remaining -= bytes;
      const slice: WriteOperation = { ...whole, last: remaining === 0 };
      const before = previous;
      await new Promise<void>((next, fail) => {
        const prepare = async (): Promise<void> => {
          slice.parts = [await copySlice(views, bytes)];
          if (slice.last && wasModified(value)) throw modified(file.slot);
          if (slice.last) onCopied?.();
          slice.written = (await before)?.written;
          signal?.throwIfAborted();
          if (!slice.last) setImmediate().then(next);
        };
        previous = scheduler.file(slice, { bytes, signal, prepare, isSequel: before !== undefined });
        previous.then(() => next(), fail);
      }).catch(async (error: unknown) => {
        await before?.catch(() => {});
        throw error;
      });
    }
    if (remaining > 0 || !previous) throw modified(file.slot);
    return (await previous).size;
  } catch (error) {
    await previous?.catch(() => {});
    // Reading a buffer that was detached on the way throws a TypeError.
    throw error instanceof TypeError && wasModified(value) ? modified(file.slot) : error;
  }
}

async function copySlice(views: Uint8Array[], length: number): Promise<Uint8Array> {
  const bytes = new Uint8Array(
    spareMemory.take(Math.ceil(length / STEP_BYTES) * STEP_BYTES + SLICE_OFFSET),
    SLICE_OFFSET,
    length,
  );
  let position = 0;
  let turnAt = performance.now() + TURN_MS;
  for (const view of views) {
    for (let start = 0, { length: end } = view; start < end; start += STEP_BYTES) {
      const piece = view.subarray(start, start + STEP_BYTES);
      bytes.set(piece, position);
      position += piece.length;
      if (performance.now() < turnAt || position === length) continue;
      await setImmediate();
      turnAt = performance.now() + TURN_MS;
    }
  }
  return bytes;
}
