import { types } from 'node:util';
import { detach } from '../memory/detach.js';
import { spareMemory } from '../memory/spare-memory.js';
import { className } from './check-value.js';
import { fillsBuffer } from './packed.js';

/** The binary data that can be reached from a value. */
export interface Reachable {
  views: ArrayBufferView[];
  /** Every object on the way, the views among them. */
  objects: ReadonlySet<unknown>;
  /** Whether the value holds a function or a class instance, which may hide more. */
  mayHideMore: boolean;
}

/** Finds the binary data in any value, storable or not. A bare buffer is listed as a view of all of it. */
export function findViews(value: unknown): Reachable {
  const queue = new Set<unknown>();
  const found: Reachable = { views: [], objects: queue, mayHideMore: false };
  const add = (child: unknown): void => {
    if ((typeof child === 'object' && child !== null) || typeof child === 'function') queue.add(child);
  };
  add(value);
  for (const item of queue) {
    if (typeof item === 'function') found.mayHideMore = true;
    if (typeof item !== 'object' || item === null) continue;
    if (ArrayBuffer.isView(item)) {
      // A detached DataView throws when asked for its length.
      if (item.buffer.byteLength > 0) found.views.push(item);
    } else if (types.isAnyArrayBuffer(item)) {
      if (item.byteLength > 0) found.views.push(new DataView(item));
    } else if (types.isMap(item) || types.isSet(item)) {
      for (const entry of item.entries()) entry.forEach(add);
    } else {
      if (!/^(Object|Array|Date|RegExp)$/.test(className(item))) found.mayHideMore = true;
      Object.values(item).forEach(add);
    }
  }
  return found;
}

/** Detaches a buffer and keeps its memory for reuse, if it can be detached. */
export function recycle(buffer: ArrayBuffer): void {
  const moved = buffer.byteLength > 0 && detach(buffer);
  if (moved) spareMemory.give(moved);
}

/**
 * Detaches every buffer in a value now and recycles its memory, so that the next read needs no fresh
 * memory. The value's typed arrays are empty afterwards. A list of values is a value too.
 *
 * Cached values, shared memory and views on part of a buffer are left as they are.
 */
export function release(value: unknown): void {
  const whole = findViews(value).views.filter(fillsBuffer);
  for (const view of whole) recycle(view.buffer as ArrayBuffer);
}
