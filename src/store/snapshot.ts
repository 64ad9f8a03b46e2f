import { borrow, modified, take, wasModified } from '../pool/capture.js';
import { type Codec, type Coder, decodeCopy, decodeValue, encodeValue } from '../values/codec.js';
import { messageCoder } from '../values/message-coder.js';
import { type Packed, packedBytes } from '../values/packed.js';
import { findViews } from '../values/release.js';

/** What an entry costs a cache beyond its data. */
const OVERHEAD_BYTES = 128;

/** A copy of a value. One that can't be stored, which a user's own array may still accept, is returned as it is. */
export function snapshot(value: unknown, codec: Codec | undefined): unknown {
  const coder = messageCoder(codec ? [codec] : []);
  const packed = tryPack(value, coder);
  return packed ? decodeCopy(packed, coder) : value;
}

/**
 * Captures a value as a store's `set` does, for a write that has to wait, and gives a function that returns it.
 * One that can't be stored is kept as it is.
 */
export function setAside(
  index: number,
  value: unknown,
  codec: Codec | undefined,
  transfer = false,
): () => unknown {
  const coder = messageCoder(codec ? [codec] : []);
  const packed = tryPack(value, coder);
  if (!packed) return () => value;
  const captured = transfer ? take([packed])[0] : borrow(packed);
  return () => {
    if (wasModified(captured)) throw modified(index);
    return decodeValue(packed, coder);
  };
}

/** About how much memory a value takes. */
export function sizeOfValue(value: unknown): number {
  const packed = tryPack(value);
  if (packed) return OVERHEAD_BYTES + packedBytes(packed);
  return findViews(value).views.reduce((sum, view) => sum + view.byteLength, OVERHEAD_BYTES);
}

function tryPack(value: unknown, coder?: Coder): Packed | undefined {
  try {
    return encodeValue(value, coder);
  } catch {
    return undefined;
  }
}
