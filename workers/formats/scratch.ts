import { spareMemory } from '../../src/memory/spare-memory.js';

/** Gives recycled memory of a length. It may have old data in it. */
export type Allocate = (length: number) => Uint8Array;

/** Runs `work` with memory that is recycled when it ends, so that none waits for a garbage collection. */
export async function withScratch<T>(work: (allocate: Allocate) => Promise<T>): Promise<T> {
  const taken: ArrayBuffer[] = [];
  try {
    return await work((length) => {
      const buffer = spareMemory.take(length);
      taken.push(buffer);
      return new Uint8Array(buffer);
    });
  } finally {
    for (const buffer of taken) spareMemory.give(buffer);
  }
}

/** The bytes behind a view. */
export function bytesOf({ buffer, byteOffset, byteLength }: ArrayBufferView): Uint8Array {
  return new Uint8Array(buffer, byteOffset, byteLength);
}
