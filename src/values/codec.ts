import { types } from 'node:util';
import { LRUCache } from 'lru-cache';
import { codeOf, failure, messageOf, printable } from '../errors/errors.js';
import { MiB } from '../errors/limits.js';
import { copyParts } from './allocate-parts.js';
import { className } from './check-value.js';
import { loadModule } from './load-module.js';
import { type Packed, pack, unpack } from './packed.js';

/** Names a codec across threads. */
export interface CodecRef {
  url: string;
  /**
   * An inherited codec was written for the source's elements, and a kernel may return anything. So it
   * encodes only what can't be stored without it, and only what it gives back in the same outline.
   */
  inherited: boolean;
}

/** What turns values into storable ones, and back. */
export interface Coder extends Pick<CodecRef, 'inherited'> {
  encode(value: unknown): unknown;
  decode(stored: unknown): unknown;
}

/** A loaded codec. */
export interface Codec extends CodecRef, Coder {}

/** Each codec's URL with the outlines that it has been seen to give back, which need no second trial. */
const fitting = new LRUCache<string, true>({ maxSize: MiB, sizeCalculation: (_, key) => key.length });

/** Loads a codec on this thread. */
export async function loadCodec(ref: CodecRef | undefined): Promise<Codec | undefined> {
  if (!ref) return undefined;
  const name = printable(ref.url);
  const { encode, decode } = await loadModule(ref.url, 'encode').catch((cause: unknown) => {
    throw failure('ERR_INVALID_ARGUMENT', `Can't load the codec ${name}: ${messageOf(cause)}`, { cause });
  });
  if (typeof encode !== 'function' || typeof decode !== 'function') {
    throw failure('ERR_INVALID_ARGUMENT', `The codec ${name} must export the functions encode and decode.`);
  }
  return { ...ref, encode: (value) => encode(value), decode: (stored) => decode(stored) };
}

/** Packs a value, through the codec where that applies. */
export function encodeValue(value: unknown, codec: Coder | Codec | undefined): Packed {
  if (!codec) return pack(value);
  if (!codec.inherited) return pack(codec.encode(value), true);
  try {
    return pack(value);
  } catch (refusal) {
    if (codeOf(refusal) !== 'ERR_UNSUPPORTED_VALUE') throw refusal;
    return 'url' in codec ? encodeIfFitting(value, codec, refusal) : pack(codec.encode(value), true);
  }
}

/** A codec that is given what it was not written for may well return something, and lose the data. */
function encodeIfFitting(value: unknown, codec: Codec, refusal: unknown): Packed {
  try {
    const packed = pack(codec.encode(value), true);
    const outline = outlineOf(value);
    if (fitting.get(`${codec.url} ${outline}`)) return packed;
    const returned = outlineOf(decodeCopy(packed, codec));
    if (returned !== outline) throw new TypeError(`it gives back ${returned} for ${outline}`);
    fitting.set(`${codec.url} ${outline}`, true);
    return packed;
  } catch (cause) {
    if (codeOf(cause) === 'ERR_LIMIT') throw cause;
    const reason = printable(messageOf(cause).slice(0, 400));
    throw failure(
      'ERR_UNSUPPORTED_VALUE',
      `${messageOf(refusal)} The inherited codec does not fit: ${reason}`,
      { cause },
    );
  }
}

/** The reverse of {@link encodeValue}. */
export function decodeValue(packed: Packed, codec: Coder | undefined): unknown {
  if (!packed.encoded) return unpack(packed);
  if (codec) return codec.decode(unpack(packed));
  throw failure(
    'ERR_INVALID_ARGUMENT',
    'This value was stored through a codec. Pass the same codec to open().',
  );
}

/** The same as {@link decodeValue}, but the value shares no memory with the parts, which stay as they are. */
export function decodeCopy(packed: Packed, codec?: Coder): unknown {
  const copy = { ...packed, parts: [...packed.parts] };
  copyParts(copy, () => true);
  return decodeValue(copy, codec);
}

/**
 * A value with its data left out: the keys of its plain objects, the sizes of its collections, and the classes
 * of all that they hold. It does not look inside a class instance, nor twice into one object.
 */
function outlineOf(value: unknown, seen = new Set<object>()): string {
  if (typeof value !== 'object' || value === null) return value === null ? 'null' : typeof value;
  const name = className(value);
  const isCollection = Array.isArray(value) || types.isMap(value) || types.isSet(value);
  if (seen.has(value) || !(name === 'Object' || (isCollection && /^(Array|Map|Set)$/.test(name))))
    return name;
  seen.add(value);
  const members = isCollection
    ? Array.from(value as Iterable<unknown>, (member) => outlineOf(member, seen))
    : Object.entries(value).map(([key, member]) => `${key}: ${outlineOf(member, seen)}`);
  return `${name}(${members.length}) {${[...new Set(members)].sort().join(', ')}}`;
}
