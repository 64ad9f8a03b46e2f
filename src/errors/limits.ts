import { failure } from './errors.js';

export const KiB = 1024;
export const MiB = 1024 * KiB;

/** The limits that docs/reliability.md states. */
export const LIMITS = {
  /** V8 can write a value about twice this deep and then fail to read it. */
  depth: { most: 1000, of: 'levels of nesting' },
  /** The part that V8 serialises, in one piece, on the thread that holds the value. */
  structureBytes: { most: 256 * MiB, of: 'bytes of non-binary data (keep bulk data in typed arrays)' },
  /** The longest Uint8Array on Node 20. */
  bufferBytes: { most: 4096 * MiB, of: 'bytes in one buffer' },
  buffers: { most: 2 ** 20, of: 'buffers' },
  /** As in NumPy 2. */
  axes: { most: 64, of: 'axes' },
  keyLength: { most: 65_536, of: 'characters' },
  /** Opening a store lists its files in a Map, and V8 holds a Map to 2²⁴ entries. */
  elements: { most: 16_000_000, of: 'elements' },
  attributeBytes: { most: MiB, of: 'bytes of JSON' },
  /** JSON is read and written by recursion, and what one process wrote must fit every other's stack. */
  attributeDepth: { most: 100, of: 'levels of nesting' },
  /** A header, a JSON file, or the index of an archive or a shard. It is what safetensors allows. */
  metadataBytes: { most: 100_000_000, of: 'bytes of metadata' },
  /** A Zarr chunk is decoded in one piece, in WebAssembly's memory. */
  chunkBytes: { most: 1024 * MiB, of: 'bytes in one chunk (save it with smaller chunks)' },
  /** Links can make a folder endless. */
  groupMembers: { most: 100_000, of: 'arrays and groups (open one by its key)' },
  /** The most that Node reads in one piece. */
  logBytes: { most: 2047 * MiB, of: 'bytes' },
  expressionDepth: { most: 100_000, of: 'steps in a chain' },
  expressionSize: { most: 200_000, of: 'steps' },
  loopSteps: { most: 500_000, of: 'steps' },
  formulaLength: { most: MiB, of: 'characters' },
  /** A formula is parsed by recursion. */
  formulaDepth: { most: 500, of: 'levels of nesting' },
  /** Such a file is read to its end to learn its size, and it might have no end. */
  unsizedBytes: { most: 4096 * MiB, of: 'bytes in a file whose server does not give its size' },
} as const;

/** Throws `ERR_LIMIT` if `amount` is past the limit. */
export function checkLimit(limit: keyof typeof LIMITS, amount: number, subject: string): void {
  const { most, of } = LIMITS[limit];
  if (amount > most) {
    throw failure('ERR_LIMIT', `${subject} is past the limit of ${most.toLocaleString('en-US')} ${of}.`);
  }
}
