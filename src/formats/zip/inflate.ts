/**
 * A decoder of DEFLATE (RFC 1951) that can be stopped between any two symbols, and started there again any
 * number of times. Node's zlib can't, so with it each step back in a stream would mean inflating from its start.
 */

/** How far back a match can reach. */
export const WINDOW_BYTES = 32_768;

/** The longest match, by which the output can pass the limit that it is given. */
export const LONGEST_MATCH = 258;

/** More input than the longest header of a block takes. Decoding pauses when less is left. */
export const INPUT_MARGIN = 1024;

/** A Huffman code. Short codes are looked up, and longer ones are counted out. */
interface Code {
  /** For the next {@link LOOKUP_BITS} bits: 16 times the symbol, plus the length of its code, or 0. */
  lookup: Uint16Array;
  counts: Uint16Array;
  symbols: Uint16Array;
}

/** Where decoding stands. A shallow copy, with the last {@link WINDOW_BYTES} of output, is enough to go on. */
export interface InflateState {
  /** The position in the input, in bits. */
  bit: number;
  /** In a block: its codes or, if it is not compressed, the bytes left in it. */
  block?: { literals: Code; distances: Code } | number;
  isLastBlock: boolean;
}

const LOOKUP_BITS = 11;
const CODE_LENGTH_ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];

/** Whether the stream has ended. */
export function hasEnded({ block, isLastBlock }: InflateState): boolean {
  return isLastBlock && block === undefined;
}

/**
 * Decodes into `output` from `from`, until it has reached `limit`, the input has reached `lastBit`, or the
 * stream has ended. Returns the new end of the output. Throws a `SyntaxError` if the stream is malformed.
 */
export function inflate(
  state: InflateState,
  input: DataView,
  lastBit: number,
  output: Uint8Array,
  from: number,
  limit: number,
): number {
  let end = from;
  while (end < limit && state.bit < lastBit && !hasEnded(state)) {
    const { block } = state;
    if (block === undefined) startBlock(state, input);
    else if (typeof block === 'object') end = decodeSymbols(state, block, input, lastBit, output, end, limit);
    else {
      const count = Math.min(block, limit - end, Math.ceil((lastBit - state.bit) / 8));
      output.set(new Uint8Array(input.buffer, input.byteOffset + state.bit / 8, count), end);
      end += count;
      state.bit += 8 * count;
      state.block = block - count || undefined;
    }
  }
  return end;
}

function decodeSymbols(
  state: InflateState,
  { literals, distances }: { literals: Code; distances: Code },
  input: DataView,
  lastBit: number,
  output: Uint8Array,
  from: number,
  limit: number,
): number {
  const { lookup } = literals;
  let bit = state.bit | 0;
  let end = from | 0;
  while (end < limit && bit < lastBit) {
    let bits = bitsAt(input, bit);
    let entry = lookup[bits & ((1 << LOOKUP_BITS) - 1)] || countOut(literals, bits);
    bit += entry & 15;
    if (entry < 256 << 4) {
      output[end++] = entry >> 4;
      continue;
    }
    const lengthCode = (entry >> 4) - 257;
    if (lengthCode < 0) {
      state.block = undefined;
      break;
    }
    let extra = lengthCode < 8 || lengthCode === 28 ? 0 : (lengthCode >> 2) - 1;
    let length = lengthCode < 8 ? lengthCode + 3 : ((4 + (lengthCode & 3)) << extra) + 3;
    length = lengthCode === 28 ? LONGEST_MATCH : length + ((bits >> (entry & 15)) & ((1 << extra) - 1));
    bit += extra;

    bits = bitsAt(input, bit);
    entry = distances.lookup[bits & ((1 << LOOKUP_BITS) - 1)] || countOut(distances, bits);
    bit += entry & 15;
    const distanceCode = entry >> 4;
    extra = distanceCode < 4 ? 0 : (distanceCode >> 1) - 1;
    const base = distanceCode < 4 ? distanceCode : (2 + (distanceCode & 1)) << extra;
    let source = end - (base + 1 + (bitsAt(input, bit) & ((1 << extra) - 1)));
    bit += extra;
    if (lengthCode > 28 || distanceCode > 29 || source < 0) throw new SyntaxError('a match is out of range');
    while (length-- > 0) output[end++] = output[source++];
  }
  state.bit = bit;
  return end;
}

/** At least 25 bits, the first of them lowest. */
function bitsAt(input: DataView, bit: number): number {
  return input.getInt32(bit >>> 3, true) >> (bit & 7);
}

function startBlock(state: InflateState, input: DataView): void {
  const take = (count: number): number => {
    state.bit += count;
    return bitsAt(input, state.bit - count) & ((1 << count) - 1);
  };
  state.isLastBlock = take(1) === 1;
  const type = take(2);
  if (type === 0) {
    state.bit += -state.bit & 7;
    const length = take(16);
    if ((take(16) ^ length) !== 0xffff) throw new SyntaxError("a block's two lengths differ");
    state.block = length || undefined;
  } else if (type === 1) {
    fixedCodes ??= {
      literals: buildCode(new Uint8Array(288).fill(8).fill(9, 144, 256).fill(7, 256, 280)),
      distances: buildCode(new Uint8Array(32).fill(5)),
    };
    state.block = fixedCodes;
  } else if (type === 2) {
    const [literalCount, distanceCount, lengthCount] = [take(5) + 257, take(5) + 1, take(4) + 4];
    const lengthsOfLengths = new Uint8Array(19);
    for (const symbol of CODE_LENGTH_ORDER.slice(0, lengthCount)) lengthsOfLengths[symbol] = take(3);
    const lengthCode = buildCode(lengthsOfLengths);
    const lengths = new Uint8Array(literalCount + distanceCount);
    for (let at = 0; at < lengths.length; ) {
      const entry = countOut(lengthCode, bitsAt(input, state.bit));
      state.bit += entry & 15;
      const symbol = entry >> 4;
      const repeats =
        symbol < 16 ? 1 : symbol === 16 ? 3 + take(2) : symbol === 17 ? 3 + take(3) : 11 + take(7);
      const length = symbol < 16 ? symbol : symbol === 16 ? lengths[at - 1] : 0;
      if (length === undefined || at + repeats > lengths.length) throw new SyntaxError('a code is malformed');
      lengths.fill(length, at, at + repeats);
      at += repeats;
    }
    state.block = {
      literals: buildCode(lengths.subarray(0, literalCount)),
      distances: buildCode(lengths.subarray(literalCount)),
    };
  } else throw new SyntaxError('a block is of no known type');
}

let fixedCodes: InflateState['block'];

/** The canonical code in which each symbol has this many bits, or none. */
function buildCode(lengths: Uint8Array): Code {
  const counts = new Uint16Array(16);
  for (const length of lengths) counts[length]++;
  const nextCode = new Int32Array(16);
  const nextPlace = new Int32Array(16);
  for (let length = 1; length < 16; length++) {
    if (nextCode[length] + counts[length] > 1 << length) throw new SyntaxError('a code is malformed');
    if (length === 15) break;
    nextCode[length + 1] = (nextCode[length] + counts[length]) << 1;
    nextPlace[length + 1] = nextPlace[length] + counts[length];
  }
  const lookup = new Uint16Array(1 << LOOKUP_BITS);
  const symbols = new Uint16Array(lengths.length);
  for (let symbol = 0; symbol < lengths.length; symbol++) {
    const length = lengths[symbol];
    if (length === 0) continue;
    symbols[nextPlace[length]++] = symbol;
    if (length > LOOKUP_BITS) continue;
    const code = nextCode[length]++;
    let reversed = 0;
    for (let n = 0; n < length; n++) reversed = (reversed << 1) | ((code >> n) & 1);
    for (let at = reversed; at < lookup.length; at += 1 << length) lookup[at] = (symbol << 4) | length;
  }
  return { lookup, counts, symbols };
}

/** Finds the symbol that the bits start with, one bit at a time. Gives it as a lookup would. */
function countOut({ counts, symbols }: Code, bits: number): number {
  let rank = 0;
  let place = 0;
  for (let length = 1; length < 16; length++) {
    rank = (rank << 1) | ((bits >> (length - 1)) & 1);
    if (rank < counts[length]) return (symbols[place + rank] << 4) | length;
    rank -= counts[length];
    place += counts[length];
  }
  throw new SyntaxError('a symbol has no code');
}
