import { crc32, deflateSync } from 'node:zlib';

/** Red, green and blue, from 0 to 255. */
export type Colour = readonly number[];

/** The characters of numbers, five pixels wide: one row of bits for each of seven lines. */
const GLYPHS: Record<string, number[]> = {
  0: [14, 17, 17, 17, 17, 17, 14],
  1: [4, 12, 4, 4, 4, 4, 14],
  2: [14, 17, 1, 2, 4, 8, 31],
  3: [14, 17, 1, 6, 1, 17, 14],
  4: [2, 6, 10, 18, 31, 2, 2],
  5: [31, 16, 30, 1, 1, 17, 14],
  6: [6, 8, 16, 30, 17, 17, 14],
  7: [31, 1, 2, 4, 8, 8, 8],
  8: [14, 17, 17, 14, 17, 17, 14],
  9: [14, 17, 17, 15, 1, 2, 12],
  e: [0, 0, 14, 17, 31, 16, 14],
  '.': [0, 0, 0, 0, 0, 12, 12],
  '-': [0, 0, 0, 14, 0, 0, 0],
  '+': [0, 4, 4, 31, 4, 4, 0],
};
/** The side of one of a glyph's pixels. */
const DOT = 2;

/** The size of a character, with the space after it. */
export const CHARACTER = { width: 6 * DOT, height: 7 * DOT };

/** A white picture to draw on. */
export class Picture {
  readonly #width: number;
  readonly #height: number;
  /** As PNG has them: each line starts with a byte that names its filter. */
  readonly #lines: Uint8Array;

  constructor(width: number, height: number) {
    this.#width = width;
    this.#height = height;
    this.#lines = new Uint8Array(height * (1 + 3 * width)).fill(255);
    for (let y = 0; y < height; y++) this.#lines[y * (1 + 3 * width)] = 0;
  }

  /** Fills a rectangle, which must lie inside the picture. */
  fill(left: number, top: number, width: number, height: number, colour: Colour): void {
    for (let y = top; y < top + height; y++) {
      for (let x = left; x < left + width; x++) {
        const at = y * (1 + 3 * this.#width) + 1 + 3 * x;
        for (let n = 0; n < 3; n++) this.#lines[at + n] = colour[n];
      }
    }
  }

  /** Writes a number. */
  write(text: string, left: number, top: number, colour: Colour): void {
    for (const [n, character] of [...text].entries()) {
      for (const [y, bits] of GLYPHS[character].entries()) {
        for (let x = 0; x < 5; x++) {
          if (bits & (16 >> x))
            this.fill(left + n * CHARACTER.width + x * DOT, top + y * DOT, DOT, DOT, colour);
        }
      }
    }
  }

  /** The bytes of a PNG file. */
  toPng(): Buffer {
    const eightBitRgb = Buffer.of(8, 2, 0, 0, 0);
    return Buffer.concat([
      Buffer.from('\x89PNG\r\n\x1a\n', 'latin1'),
      pngChunk('IHDR', Buffer.concat([uint32(this.#width), uint32(this.#height), eightBitRgb])),
      pngChunk('IDAT', deflateSync(this.#lines)),
      pngChunk('IEND', Buffer.alloc(0)),
    ]);
  }
}

function pngChunk(type: string, data: Buffer): Buffer {
  const body = Buffer.concat([Buffer.from(type), data]);
  return Buffer.concat([uint32(data.length), body, uint32(crc32(body))]);
}

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(value);
  return bytes;
}
