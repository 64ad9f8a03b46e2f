import { types } from 'node:util';
import { type Key, membersOf } from './branches.js';
import { codeOf, failure, messageOf, printable } from './errors.js';
import { loadModule } from './load-module.js';
import { type Packed, pack, unpack } from './packed.js';

/** Names a codec across threads. */
export interface CodecRef {
  url: string;
  /**
   * An inherited codec was written for the source's elements, and a kernel may return anything. So it
   * encodes only what can't be stored without it.
   */
  inherited: boolean;
  /** Whether it is to be loaded as {@link leafByLeaf} makes it. */
  isLeafByLeaf?: boolean;
}

/** A loaded codec. */
export interface Codec extends CodecRef {
  encode(value: unknown): unknown;
  decode(stored: unknown): unknown;
}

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
  const codec: Codec = { ...ref, encode: (value) => encode(value), decode: (stored) => decode(stored) };
  return ref.isLeafByLeaf ? leafByLeaf(codec) : codec;
}

/** A nested value whose leaves are packed. */
type PackedTree = Packed | { isMap: boolean; members: [Key, PackedTree][] };

/** A nested dictionary's codec is written for its leaves. This one carries a whole value between threads. */
export function leafByLeaf(codec: Codec): Codec {
  const encode = (value: unknown, above: unknown[] = []): PackedTree => {
    const members = above.includes(value) ? undefined : membersOf(value);
    if (!members) return encodeValue(value, codec);
    const path = [...above, value];
    return {
      isMap: types.isMap(value),
      members: members.map(([key, member]) => [key, encode(member, path)]),
    };
  };
  const decode = (tree: PackedTree): unknown => {
    if (!('members' in tree)) return decodeValue(tree, codec);
    const members = tree.members.map(([key, member]) => [key, decode(member)] as const);
    return tree.isMap ? new Map(members) : Object.fromEntries(members);
  };
  return { ...codec, isLeafByLeaf: true, encode, decode };
}

/** Packs a value, through the codec where that applies. */
export function encodeValue(value: unknown, codec: Codec | undefined): Packed {
  if (!codec) return pack(value);
  if (!codec.inherited) return pack(codec.encode(value), true);
  try {
    return pack(value);
  } catch (refusal) {
    if (codeOf(refusal) !== 'ERR_UNSUPPORTED_VALUE') throw refusal;
    return pack(codec.encode(value), true);
  }
}

/** The reverse of {@link encodeValue}. */
export function decodeValue(packed: Packed, codec: Codec | undefined): unknown {
  if (!packed.encoded) return unpack(packed);
  if (codec) return codec.decode(unpack(packed));
  throw failure(
    'ERR_INVALID_ARGUMENT',
    'This value was stored through a codec. Pass the same codec to open().',
  );
}
