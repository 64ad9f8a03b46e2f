import { endianness } from 'node:os';
import type { Shape } from '../../shapes/shape.js';
import type { Dtype } from '../../values/dtypes.js';

/** The bytes that every .npy file starts with, in Latin-1. */
export const NPY_MAGIC = '\x93NUMPY';

/** How a header marks this machine's byte order. */
export const NATIVE_ORDER = endianness() === 'LE' ? '<' : '>';

const PREFIX_BYTES = 10;
const ALIGNMENT = 64;

/** NumPy leaves room for this many digits, so the length of the first axis never moves the data. */
const FIRST_AXIS_DIGITS = 21;

/** The header that NumPy writes for a row-major array in native byte order. */
export function formatNpyHeader({ code, itemBytes }: Dtype, shape: Shape): Buffer {
  const descr = (itemBytes === 1 ? '|' : NATIVE_ORDER) + code;
  const tuple = shape.length === 1 ? `(${shape[0]},)` : `(${shape.join(', ')})`;
  const text = `{'descr': '${descr}', 'fortran_order': False, 'shape': ${tuple}, }`;
  const room = shape.length === 0 ? 0 : FIRST_AXIS_DIGITS - String(shape[0]).length;
  const used = PREFIX_BYTES + text.length + room + 1;
  const bytes = Buffer.alloc(used + ALIGNMENT - (used % ALIGNMENT), ' ');
  bytes.write(`${NPY_MAGIC}\x01\x00`, 'latin1');
  bytes.writeUInt16LE(bytes.length - PREFIX_BYTES, 8);
  bytes.write(text, PREFIX_BYTES);
  bytes.write('\n', bytes.length - 1);
  return bytes;
}
