import { endianness } from 'node:os';
import type { Shape } from '../shapes/shape.js';
import { dtypeNamed } from '../values/dtypes.js';

/** How a file holds one item. */
export interface ItemType {
  /** A dtype, or one of {@link FLOAT8}. */
  name: string;
  bytes: number;
  /** The width of the numbers whose bytes are in the other order than this machine's, or 0 if they are not. */
  swap: number;
}

/** The 8-bit floats: the bits of the fraction, the bias of the exponent, and which codes are no numbers. */
export const FLOAT8: Record<string, { fraction: number; bias: number; nan: number[]; infinity?: number }> = {
  float8_e4m3fn: { fraction: 3, bias: 7, nan: [0x7f, 0xff] },
  float8_e4m3fnuz: { fraction: 3, bias: 8, nan: [0x80] },
  float8_e5m2: { fraction: 2, bias: 15, nan: [0x7d, 0x7e, 0x7f, 0xfd, 0xfe, 0xff], infinity: 0x7c },
  float8_e5m2fnuz: { fraction: 2, bias: 16, nan: [0x80] },
  float8_e8m0fnu: { fraction: 0, bias: 127, nan: [0xff] },
};

/** The item of a type, in a byte order as NumPy marks it. Any mark but `<` and `>` means this machine's. */
export function itemType(name: string, order: string): ItemType {
  if (Object.hasOwn(FLOAT8, name)) return { name, bytes: 1, swap: 0 };
  const { itemBytes, parts } = dtypeNamed(name);
  const isSwapped = itemBytes > 1 && order === (endianness() === 'LE' ? '>' : '<');
  return { name, bytes: itemBytes, swap: isSwapped ? itemBytes / parts : 0 };
}

/** The dtype of blocks of such items. */
export function dtypeOfItem({ name }: ItemType): string {
  return Object.hasOwn(FLOAT8, name) ? 'float32' : name;
}

/** The type in which NumPy and Zarr take a dtype. They lack `bfloat16`, all of whose values `float32` has. */
export function numpyDtype(dtype: string): string {
  return dtype === 'bfloat16' ? 'float32' : dtype;
}

/** The bytes of one item of a block's data. */
export function bytesInBlock(dtype: string): number {
  const { Data, parts } = dtypeNamed(dtype);
  return Data.BYTES_PER_ELEMENT * parts;
}

/** The bytes from one item to the next along each axis, when the axes lie in `order`, slowest first. */
export function packedStrides(shape: Shape, itemBytes: number, order: Shape = [...shape.keys()]): number[] {
  const strides = new Array<number>(shape.length);
  let stride = itemBytes;
  for (const axis of order.toReversed()) {
    strides[axis] = stride;
    stride *= shape[axis];
  }
  return strides;
}

/** Reverses the bytes of each number of this width, in place. */
export function swapBytes({ buffer, byteOffset, length }: Uint8Array, width: number): void {
  const bytes = Buffer.from(buffer, byteOffset, length);
  if (width === 2) bytes.swap16();
  else if (width === 4) bytes.swap32();
  else if (width === 8) bytes.swap64();
}
