// The LZ4 block format: a list of sequences. Each is a token, whose halves give the number of literal bytes and the
// length of a match; the literals; and the match's distance back, in two bytes. The last has literals only.

const MIN_MATCH = 4;
const MAX_DISTANCE = 65_535;
/** A half of a token with this value goes on in further bytes. */
const LONG = 15;
/** The format has no match start in a block's last 12 bytes, and none reach its last 5. */
const [NO_MATCH_START, LAST_LITERALS] = [12, 5];
const HASH_BITS = 14;
/** Below this length, a loop copies faster than a call does. */
const SHORT_COPY = 48;

/** For each hash of four bytes, where it was last seen; and for each recent position, where before that. */
const latest = new Int32Array(1 << HASH_BITS);
const earlier = new Int32Array(MAX_DISTANCE + 1);
let output = new Uint8Array(0);

/** Makes an LZ4 block, in memory that the next call reuses. Each level doubles the matches tried at a position. */
export function compress(source: Uint8Array, level: number): Uint8Array {
  const { length } = source;
  const room = length + Math.ceil(length / 255) + 16;
  if (output.length < room) output = new Uint8Array(room);
  const words = new DataView(source.buffer, source.byteOffset, length);
  const [tries, matchEnd] = [1 << (level - 1), length - LAST_LITERALS];
  latest.fill(-1);
  let written = 0;
  let literalsFrom = 0;
  for (let position = 0, misses = 0; position <= length - NO_MATCH_START; ) {
    const word = words.getInt32(position, true);
    let candidate = remember(word, position, tries);
    let longest = 0;
    let distance = 0;
    for (let left = tries; candidate >= 0 && position - candidate <= MAX_DISTANCE; ) {
      if (words.getInt32(candidate, true) === word) {
        const count = matchLength(words, candidate, position, matchEnd);
        if (count > longest) {
          longest = count;
          distance = position - candidate;
        }
      }
      if (--left === 0 || position + longest === matchEnd) break;
      candidate = earlier[candidate & MAX_DISTANCE];
    }
    if (longest === 0) {
      // Steps lengthen where nothing matches, so that noise passes quickly.
      position += 1 + (misses++ >> (5 + level));
      continue;
    }
    const end = position + longest;
    for (let next = Math.max(position + 1, end - tries); next < end - 1; next++) {
      remember(words.getInt32(next, true), next, tries);
    }
    while (
      position > literalsFrom &&
      position > distance &&
      source[position - 1] === source[position - 1 - distance]
    )
      position--;
    const extra = end - position - MIN_MATCH;
    written = putLiterals(source, literalsFrom, position, Math.min(extra, LONG), written);
    output[written++] = distance;
    output[written++] = distance >> 8;
    written = putLength(extra, written);
    position = literalsFrom = end;
    misses = 0;
  }
  return output.subarray(0, putLiterals(source, literalsFrom, length, 0, written));
}

/** Decodes an LZ4 block. Gives false, having touched nothing outside the target, unless it fills that exactly. */
export function decode(source: Uint8Array, target: Uint8Array): boolean {
  const [sourceEnd, targetEnd] = [source.length, target.length];
  for (let from = 0, to = 0; from < sourceEnd; ) {
    const token = source[from++];
    let count = token >> 4;
    for (let more = count === LONG; more && from < sourceEnd; more = source[from++] === 255)
      count += source[from];
    if (count > sourceEnd - from || count > targetEnd - to) return false;
    if (count < SHORT_COPY) for (let n = 0; n < count; n++) target[to + n] = source[from + n];
    else target.set(source.subarray(from, from + count), to);
    from += count;
    to += count;
    if (sourceEnd - from < 2) return from === sourceEnd && to === targetEnd;

    const distance = source[from++] | (source[from++] << 8);
    count = token & LONG;
    for (let more = count === LONG; more && from < sourceEnd; more = source[from++] === 255)
      count += source[from];
    count += MIN_MATCH;
    if (distance === 0 || distance > to || count > targetEnd - to) return false;
    const [start, end] = [to - distance, to + count];
    if (count < SHORT_COPY) for (; to < end; to++) target[to] = target[to - distance];
    else if (distance === 1) target.fill(target[start], to, end);
    // A match may overlap itself. What has been copied then serves as source too, so each step doubles.
    else
      for (; to < end; to += to - start) target.copyWithin(to, start, start + Math.min(to - start, end - to));
    to = end;
  }
  return false;
}

/** Notes where four bytes are, and gives where their hash was last seen, or -1. */
function remember(word: number, position: number, tries: number): number {
  const hash = Math.imul(word, 0x9e3779b1) >>> (32 - HASH_BITS);
  const before = latest[hash];
  latest[hash] = position;
  if (tries > 1) earlier[position & MAX_DISTANCE] = before;
  return before;
}

function matchLength(words: DataView, candidate: number, position: number, end: number): number {
  const most = end - position;
  let count = MIN_MATCH;
  while (
    count + 4 <= most &&
    words.getInt32(candidate + count, true) === words.getInt32(position + count, true)
  )
    count += 4;
  while (count < most && words.getUint8(candidate + count) === words.getUint8(position + count)) count++;
  return count;
}

/** Writes a token and its literals, and gives the position after them. */
function putLiterals(
  source: Uint8Array,
  start: number,
  end: number,
  matchHalf: number,
  position: number,
): number {
  const count = end - start;
  output[position] = (Math.min(count, LONG) << 4) | matchHalf;
  const to = putLength(count, position + 1);
  if (count < SHORT_COPY) for (let n = 0; n < count; n++) output[to + n] = source[start + n];
  else output.set(source.subarray(start, end), to);
  return to + count;
}

/** Writes what a token's half could not say of a length. */
function putLength(length: number, position: number): number {
  let to = position;
  for (let rest = length - LONG; rest >= 0; rest -= 255) output[to++] = Math.min(rest, 255);
  return to;
}
