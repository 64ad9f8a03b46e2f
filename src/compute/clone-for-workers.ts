import { types } from 'node:util';
import { checkValue } from '../values/check-value.js';
import { decodeCopy } from '../values/codec.js';
import { pack } from '../values/packed.js';

/**
 * Checks and copies a value that goes to every worker with a plan. Shared memory in it stays shared.
 * @param root What to call it in a message.
 * @returns The copy, and the Buffers within it, which a structured clone makes plain Uint8Arrays.
 */
export function cloneForWorkers<T>(value: T, root: string): { copy: T; buffers: Uint8Array[] } {
  const binaries = checkValue(value, root, true);
  const memory = [...new Set(binaries.map((item) => (ArrayBuffer.isView(item) ? item.buffer : item)))];
  // A structured clone copies the whole buffer behind a view, now and again for each worker.
  if (bytesIn(memory) > 2 * bytesIn(binaries) && !memory.some(types.isSharedArrayBuffer)) {
    const copy = decodeCopy(pack(value)) as T;
    return { copy, buffers: checkValue(copy, root).filter(Buffer.isBuffer) };
  }
  return structuredClone({ copy: value, buffers: binaries.filter(Buffer.isBuffer) });
}

function bytesIn(items: readonly { byteLength: number }[]): number {
  return items.reduce((sum, { byteLength }) => sum + byteLength, 0);
}
