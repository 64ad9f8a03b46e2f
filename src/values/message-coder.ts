import { isDeepStrictEqual, types } from 'node:util';
import { codeOf } from '../errors/errors.js';
import { copyParts } from './allocate-parts.js';
import { type Key, membersOf } from './branches.js';
import { className } from './check-value.js';
import {
  type Codec,
  type CodecRef,
  type Coder,
  decodeCopy,
  decodeValue,
  encodeValue,
  loadCodec,
} from './codec.js';
import type { Packed } from './packed.js';

/** How a worker is to pack or unpack: with the codec of a store's files, or with a {@link messageCoder} a list. */
export type Coding = CodecRef | CodecRef[];

/** A primitive, what the n-th codec has packed, or a list, a Map or a plain object whose members are apart. */
type Sent =
  | { primitive: unknown }
  | { n: number; packed: Packed }
  | { kind: 'list' | 'map' | 'object'; members: [Key, Sent][] };

/** Loads a coding on this thread. */
export async function loadCoding(coding: Coding | undefined): Promise<Coder | undefined> {
  if (!Array.isArray(coding)) return loadCodec(coding);
  return messageCoder((await Promise.all(coding.map(loadCodec))) as Codec[]);
}

/**
 * Takes values from one thread to another, through a codec that fits. If none does, as for the list of a
 * `zip` or a nested dictionary's subtree, it takes them member by member. It never reaches a store.
 */
export function messageCoder(given: readonly Codec[]): Coder | undefined {
  if (given.length === 0) return undefined;
  const codecs = given.map((codec) => ({ ...codec, inherited: true }));
  return {
    inherited: true,
    encode: (value) => sentOf(value, codecs, new Map()),
    decode: (sent) => receive(sent as Sent, codecs, new Map()),
  };
}

/** @param known Keeps shared members shared. One that is not finished has no entry yet. */
function sentOf(value: unknown, codecs: Codec[], known: Map<unknown, Sent | undefined>): Sent {
  if (Object(value) !== value && typeof value !== 'symbol') return { primitive: value };
  let sent = known.get(value);
  if (sent) return sent;
  try {
    sent = packWhole(value, codecs);
    // The codec may write the next member into the same buffer.
    if (sent.packed.encoded && known.size > 0) copyParts(sent.packed, () => true);
  } catch (refusal) {
    const isList = Array.isArray(value) && !types.isProxy(value) && className(value) === 'Array';
    const members = isList ? listMembersOf(value) : membersOf(value);
    if (codeOf(refusal) !== 'ERR_UNSUPPORTED_VALUE' || !members || known.has(value)) throw refusal;
    known.set(value, undefined);
    sent = {
      kind: isList ? 'list' : types.isMap(value) ? 'map' : 'object',
      members: members.map(([key, member]) => [key, sentOf(member, codecs, known)]),
    };
  }
  known.set(value, sent);
  return sent;
}

/** Of several codecs that fit, one may round the numbers of another's values. So an exact one is chosen. */
function packWhole(value: unknown, codecs: Codec[]): { n: number; packed: Packed } {
  const fitting: { n: number; packed: Packed }[] = [];
  let refusal: unknown;
  for (const [n, codec] of codecs.entries()) {
    try {
      const packed = encodeValue(value, codec);
      if (!packed.encoded) return { n, packed };
      fitting.push({ n, packed });
    } catch (error) {
      if (codeOf(error) !== 'ERR_UNSUPPORTED_VALUE') throw error;
      refusal ??= error;
    }
  }
  if (fitting.length === 0) throw refusal;
  if (fitting.length === 1) return fitting[0];
  return (
    fitting.find(({ n, packed }) => isDeepStrictEqual(decodeCopy(packed, codecs[n]), value)) ?? fitting[0]
  );
}

function receive(sent: Sent, codecs: Codec[], values: Map<Sent, unknown>): unknown {
  if ('primitive' in sent) return sent.primitive;
  if (values.has(sent)) return values.get(sent);
  let value: unknown;
  if ('packed' in sent) {
    value = decodeValue(sent.packed, codecs[sent.n]);
  } else {
    const members = sent.members.map(([key, member]) => [key, receive(member, codecs, values)] as const);
    if (sent.kind === 'list') value = members.map(([, member]) => member);
    else value = sent.kind === 'map' ? new Map(members) : Object.fromEntries(members);
  }
  values.set(sent, value);
  return value;
}

/** A list with holes or named keys stays whole. */
function listMembersOf(list: unknown[]): [Key, unknown][] | undefined {
  const keys = Object.keys(list);
  return keys.length === list.length && keys.every((key, n) => key === String(n))
    ? [...list.entries()]
    : undefined;
}
