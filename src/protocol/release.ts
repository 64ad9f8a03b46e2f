import { types } from 'node:util';
import { className } from './check-value.js';
import { detach } from './detach.js';
import { fillsBuffer } from './packed.js';
import { spareMemory } from './spare-memory.js';

/** The binary data that can be reached from a value. */
export interface Reachable {
  views: ArrayBufferView[];
  /** Whether the value holds a function or a class instance, which may hide more. */
  mayHideMore: boolean;
}

/** Finds the binary data in any value, storable or not. A bare buffer is listed as a view of all of it. */
export function findViews(value: unknown): Reachable {
  const found: Reachable = { views: [], mayHideMore: false };
  const queue = new Set<unknown>([value]);
  const add = (child: unknown): void => {
    if (typeof child === 'object' || typeof child === 'function') queue.add(child);
  };
  for (const item of queue) {
    if (typeof item === 'function') found.mayHideMore = true;
    if (typeof item !== 'object' || item === null) continue;
    if (ArrayBuffer.isView(item)) {
      found.views.push(item);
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
