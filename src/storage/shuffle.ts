/**
 * Groups the bytes of numbers by their place: every first byte, then every second, and so on. Like bytes then lie
 * together, and compress better. Bytes past the last whole number are copied. The two views must not overlap.
 */
export function shuffle(source: Uint8Array, target: Uint8Array, width: number): void {
  transpose(source, target, Math.floor(source.length / width), width);
}

/** Undoes {@link shuffle}. */
export function unshuffle(source: Uint8Array, target: Uint8Array, width: number): void {
  transpose(source, target, width, Math.floor(source.length / width));
}

/** Transposes a matrix of bytes. Squares of 4 × 4 move as four words, which is about three times as fast. */
function transpose(source: Uint8Array, target: Uint8Array, rows: number, columns: number): void {
  if (rows === 1 || columns === 1) {
    target.set(source);
    return;
  }
  const from = new DataView(source.buffer, source.byteOffset, source.length);
  const to = new DataView(target.buffer, target.byteOffset, target.length);
  const [wholeRows, wholeColumns] = [rows - (rows % 4), columns - (columns % 4)];
  // The inner loop runs along the long side.
  if (rows > columns) {
    for (let column = 0; column < wholeColumns; column += 4) {
      moveSquares(from, to, rows, columns, column, column * rows, wholeRows / 4, 4 * columns, 4);
    }
  } else {
    for (let row = 0; row < wholeRows; row += 4) {
      moveSquares(from, to, rows, columns, row * columns, row, wholeColumns / 4, 4, 4 * rows);
    }
  }
  for (let row = wholeRows; row < rows; row++)
    moveBytes(source, target, row * columns, row, columns, 1, rows);
  for (let column = wholeColumns; column < columns; column++) {
    moveBytes(source, target, column, column * rows, wholeRows, columns, 1);
  }
  target.set(source.subarray(rows * columns), rows * columns);
}

function moveSquares(
  source: DataView,
  target: DataView,
  rows: number,
  columns: number,
  sourceStart: number,
  targetStart: number,
  count: number,
  sourceStep: number,
  targetStep: number,
): void {
  for (
    let n = 0, from = sourceStart, to = targetStart;
    n < count;
    n++, from += sourceStep, to += targetStep
  ) {
    const a = source.getInt32(from, true);
    const b = source.getInt32(from + columns, true);
    const c = source.getInt32(from + 2 * columns, true);
    const d = source.getInt32(from + 3 * columns, true);
    const evenAb = (a & 0xff00ff) | ((b & 0xff00ff) << 8);
    const oddAb = ((a >>> 8) & 0xff00ff) | (b & ~0xff00ff);
    const evenCd = (c & 0xff00ff) | ((d & 0xff00ff) << 8);
    const oddCd = ((c >>> 8) & 0xff00ff) | (d & ~0xff00ff);
    target.setInt32(to, (evenAb & 0xffff) | (evenCd << 16), true);
    target.setInt32(to + rows, (oddAb & 0xffff) | (oddCd << 16), true);
    target.setInt32(to + 2 * rows, (evenAb >>> 16) | (evenCd & ~0xffff), true);
    target.setInt32(to + 3 * rows, (oddAb >>> 16) | (oddCd & ~0xffff), true);
  }
}

function moveBytes(
  source: Uint8Array,
  target: Uint8Array,
  sourceStart: number,
  targetStart: number,
  count: number,
  sourceStep: number,
  targetStep: number,
): void {
  for (
    let n = 0, from = sourceStart, to = targetStart;
    n < count;
    n++, from += sourceStep, to += targetStep
  ) {
    target[to] = source[from];
  }
}
