/** One axis of a copy, with its strides in items. */
export interface Axis {
  length: number;
  from: number;
  to: number;
}

type Words = Uint8Array | Uint16Array | Uint32Array;

/** A box of this many words fits in the CPU's first cache, on both sides. */
const BOX_WORDS = 4096;

/**
 * Copies items between two strided layouts. The longest axis is halved until a box is small, so both sides
 * are walked cache line by cache line, whatever the shape. Items move as integers, so every bit is kept.
 */
export function stridedCopy(source: Uint8Array, target: Uint8Array, itemBytes: number, layout: Axis[]): void {
  const Word = itemBytes === 1 ? Uint8Array : itemBytes === 2 ? Uint16Array : Uint32Array;
  const words = itemBytes / Word.BYTES_PER_ELEMENT;
  const [input, output] = [source, target].map(
    ({ buffer, byteOffset, length }) =>
      new Word(buffer as ArrayBuffer, byteOffset, length / Word.BYTES_PER_ELEMENT),
  );
  const axes = layout.map(({ length, from, to }) => ({ length, from: from * words, to: to * words }));
  axes.push({ length: words, from: 1, to: 1 });

  const split = (from: number, to: number, volume: number): void => {
    if (volume <= BOX_WORDS) {
      const box = axes.toSorted((a, b) => b.length - a.length);
      copyBox(input, output, box, box.length - 1, from, to);
      return;
    }
    const axis = axes.reduce((a, b) => (b.length > a.length ? b : a));
    const { length } = axis;
    const half = Math.floor(length / 2);
    axis.length = half;
    split(from, to, (volume / length) * half);
    axis.length = length - half;
    split(from + half * axis.from, to + half * axis.to, (volume / length) * (length - half));
    axis.length = length;
  };
  split(
    0,
    0,
    axes.reduce((volume, { length }) => volume * length, 1),
  );
}

/** The first axis is the innermost loop. */
function copyBox(input: Words, output: Words, box: Axis[], depth: number, read: number, write: number): void {
  const { length, from, to } = box[depth];
  if (depth === 0) for (let n = 0; n < length; n++) output[write + n * to] = input[read + n * from];
  else
    for (let n = 0; n < length; n++) copyBox(input, output, box, depth - 1, read + n * from, write + n * to);
}
