/**
 * Groups the bytes of numbers by their place: every first byte, then every second, and so on. Like bytes then lie
 * together, and compress better. Bytes past the last whole number are copied. The two views must not overlap.
 */
export function shuffle(source: Uint8Array, target: Uint8Array, width: number): void {
  regroup(source, target, width, true);
}

/** Undoes {@link shuffle}. */
export function unshuffle(source: Uint8Array, target: Uint8Array, width: number): void {
  regroup(source, target, width, false);
}

/** Most numbers move four at a time, as whole words, which is several times as fast as byte by byte. */
function regroup(source: Uint8Array, target: Uint8Array, width: number, isShuffling: boolean): void {
  const count = width > 1 ? Math.floor(source.length / width) : 0;
  const from = new DataView(source.buffer, source.byteOffset, source.length);
  const to = new DataView(target.buffer, target.byteOffset, target.length);
  const fours = width === 2 || width % 4 === 0 ? Math.floor(count / 4) : 0;
  if (width === 2) (isShuffling ? splitPairs : joinPairs)(from, to, count, fours);
  for (let place = 0; fours > 0 && place + 4 <= width; place += 4) {
    const numbers = { start: place, stride: width, step: 4 * width };
    const groups = { start: place * count, stride: count, step: 4 };
    transposeSquares(from, isShuffling ? numbers : groups, to, isShuffling ? groups : numbers, fours);
  }
  for (let n = 4 * fours; n < count; n++) {
    for (let place = 0; place < width; place++) {
      if (isShuffling) target[place * count + n] = source[n * width + place];
      else target[n * width + place] = source[place * count + n];
    }
  }
  target.set(source.subarray(count * width), count * width);
}

/** Squares of 4 × 4 bytes: where the first starts, how far apart its rows are, and how far on the next starts. */
interface Squares {
  start: number;
  stride: number;
  step: number;
}

function transposeSquares(
  source: DataView,
  read: Squares,
  target: DataView,
  write: Squares,
  count: number,
): void {
  const { stride: down, step: next } = read;
  const { stride, step } = write;
  for (let n = 0, from = read.start, to = write.start; n < count; n++, from += next, to += step) {
    const a = source.getInt32(from, true);
    const b = source.getInt32(from + down, true);
    const c = source.getInt32(from + 2 * down, true);
    const d = source.getInt32(from + 3 * down, true);
    const evenAb = (a & 0xff00ff) | ((b & 0xff00ff) << 8);
    const oddAb = ((a >>> 8) & 0xff00ff) | (b & ~0xff00ff);
    const evenCd = (c & 0xff00ff) | ((d & 0xff00ff) << 8);
    const oddCd = ((c >>> 8) & 0xff00ff) | (d & ~0xff00ff);
    target.setInt32(to, (evenAb & 0xffff) | (evenCd << 16), true);
    target.setInt32(to + stride, (oddAb & 0xffff) | (oddCd << 16), true);
    target.setInt32(to + 2 * stride, (evenAb >>> 16) | (evenCd & ~0xffff), true);
    target.setInt32(to + 3 * stride, (oddAb >>> 16) | (oddCd & ~0xffff), true);
  }
}

function splitPairs(source: DataView, target: DataView, count: number, fours: number): void {
  for (let n = 0; n < 4 * fours; n += 4) {
    const a = swapMiddle(source.getInt32(2 * n, true));
    const b = swapMiddle(source.getInt32(2 * n + 4, true));
    target.setInt32(n, (a & 0xffff) | (b << 16), true);
    target.setInt32(count + n, (a >>> 16) | (b & ~0xffff), true);
  }
}

function joinPairs(source: DataView, target: DataView, count: number, fours: number): void {
  for (let n = 0; n < 4 * fours; n += 4) {
    const low = source.getInt32(n, true);
    const high = source.getInt32(count + n, true);
    target.setInt32(2 * n, swapMiddle((low & 0xffff) | (high << 16)), true);
    target.setInt32(2 * n + 4, swapMiddle((low >>> 16) | (high & ~0xffff)), true);
  }
}

/** A word with its second and third bytes exchanged. */
function swapMiddle(word: number): number {
  return (word & ~0xffff00) | ((word & 0xff00) << 8) | ((word >>> 8) & 0xff00);
}
