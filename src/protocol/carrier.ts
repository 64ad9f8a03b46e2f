import { types } from 'node:util';
import { copyParts } from './allocate-parts.js';
import { type Key, membersOf } from './branches.js';
import { className } from './check-value.js';
import { type Codec, type CodecRef, type Coder, decodeValue, encodeValue, loadCodec } from './codec.js';
import { codeOf } from './errors.js';
import type { Packed } from './packed.js';

/** How a worker is to pack or unpack: with the codec of a store's files, or with a {@link carrierOf} a list. */
export type Coding = CodecRef | CodecRef[];

/** A value that the n-th codec has packed, or a list, a Map or a plain object whose members are packed apart. */
type Load = { n: number; packed: Packed } | { kind: 'list' | 'map' | 'object'; members: [Key, Load][] };

/** Loads a coding on this thread. */
export async function loadCoding(coding: Coding | undefined): Promise<Coder | undefined> {
  if (!Array.isArray(coding)) return loadCodec(coding);
  return carrierOf((await Promise.all(coding.map(loadCodec))) as Codec[]);
}

/**
 * Takes values from one thread to another, through the first codec that fits. If none does, as for the list
 * of a `zip` or a nested dictionary's subtree, it takes them member by member. It never reaches a store.
 */
export function carrierOf(given: readonly Codec[]): Coder | undefined {
  if (given.length === 0) return undefined;
  const codecs = given.map((codec) => ({ ...codec, inherited: true }));

  const encode = (value: unknown, above: unknown[] = []): Load => {
    let refusal: unknown;
    for (const [n, codec] of codecs.entries()) {
      try {
        const packed = encodeValue(value, codec);
        // The codec may write the next member into the same buffer.
        if (packed.encoded && above.length > 0) copyParts(packed, () => true);
        return { n, packed };
      } catch (error) {
        if (codeOf(error) !== 'ERR_UNSUPPORTED_VALUE') throw error;
        refusal ??= error;
      }
    }
    const isList = Array.isArray(value) && className(value) === 'Array' && !types.isProxy(value);
    const members = isList ? listMembersOf(value) : membersOf(value);
    if (!members || above.includes(value)) throw refusal;
    return {
      kind: isList ? 'list' : types.isMap(value) ? 'map' : 'object',
      members: members.map(([key, member]) => [key, encode(member, [...above, value])]),
    };
  };

  const decode = (load: Load): unknown => {
    if ('packed' in load) return decodeValue(load.packed, codecs[load.n]);
    const members = load.members.map(([key, member]) => [key, decode(member)] as const);
    if (load.kind === 'list') return members.map(([, member]) => member);
    return load.kind === 'map' ? new Map(members) : Object.fromEntries(members);
  };
  return { inherited: true, encode, decode };
}

/** A list with holes or named keys stays whole. */
function listMembersOf(list: unknown[]): [Key, unknown][] | undefined {
  const keys = Object.keys(list);
  return keys.length === list.length && keys.every((key, n) => key === String(n))
    ? [...list.entries()]
    : undefined;
}
