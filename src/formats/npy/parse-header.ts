import { messageOf, printable, show } from '../../errors/errors.js';
import { checkLimit, MiB } from '../../errors/limits.js';
import { lengthOf, type Shape } from '../../shapes/shape.js';
import { findNumpyDtype } from '../../values/dtypes.js';
import { type ItemType, itemType, packedStrides } from '../item-type.js';
import { refusal, truncated } from '../refusals.js';
import { type Literal, parseLiteral } from './python-literal.js';

/** The array in a .npy file, or one field of its records. */
export interface Field {
  /** The field's name, after those of the records around it. Empty if the file has no records. */
  names: string[];
  /** How it is stored, or why it can't be read. */
  item: ItemType | Error;
  shape: Shape;
  start: number;
  strides: Shape;
}

/** A numeric array's header is under 2 KiB. Only padding or the fields of a record make a longer one. */
const MAX_HEADER_BYTES = MiB;

/** Types that have no typed array, by their code. */
const OTHER_TYPES: [code: RegExp, what: string][] = [
  [
    /^[USa]\d*$/,
    'strings. Save them as numbers, such as the codes from numpy.unique(a, return_inverse=True).',
  ],
  [
    /^O\d*$/,
    "pickled Python objects, which are never loaded. Save it as numbers, as with a.astype('float64').",
  ],
  [/^V\d*$/, "raw records. Save a numeric view of them, such as a.view('uint8')."],
  [/^(f12|f16|g)$/, "long doubles, which JavaScript lacks. Save a.astype('float64') instead."],
  [/^(c24|c32|G)$/, "complex long doubles, which JavaScript lacks. Save a.astype('complex128') instead."],
];

/** NumPy's one-letter codes whose size is the same on every platform. */
const LETTERS = new Map(
  '?b1 bi1 Bu1 hi2 Hu2 ii4 Iu4 qi8 Qu8 ef2 ff4 df8 Fc8 Dc16'
    .split(' ')
    .map((pair) => [pair[0], pair.slice(1)]),
);

/** Checks the first 12 bytes of a .npy file, or all of a shorter one, and returns where its data starts. */
export function findDataStart(path: string, bytes: Buffer, size: number): number {
  if (bytes.length < 12) throw truncated(path, 'it ends inside its header');
  const [major, minor] = bytes.subarray(6);
  if (major < 1 || major > 3 || minor !== 0) {
    const fault = `is in .npy format version ${major}.${minor}, and only 1.0, 2.0 and 3.0 can be read. Save it again with numpy.save().`;
    throw refusal('ERR_FORMAT_VERSION', path, fault);
  }
  const dataStart = major === 1 ? 10 + bytes.readUInt16LE(8) : 12 + bytes.readUInt32LE(8);
  if (dataStart > size) throw truncated(path, 'it ends inside its header');
  if (dataStart > MAX_HEADER_BYTES) {
    const fault = `has a header of ${dataStart} bytes, which only records need. Save each field as an array of its own.`;
    throw refusal('ERR_UNSUPPORTED_VALUE', path, fault);
  }
  return dataStart;
}

/** Reads a whole header, which has passed {@link findDataStart}, and checks what it claims against the file's size. */
export function parseHeader(path: string, bytes: Buffer, size: number): Field[] {
  let header: Literal;
  try {
    header = parseLiteral(bytes.toString(bytes[6] === 3 ? 'utf8' : 'latin1', bytes[6] === 1 ? 10 : 12));
  } catch (error) {
    throw malformed(path, messageOf(error));
  }
  const keys = ['descr', 'fortran_order', 'shape'];
  if (!(header instanceof Map) || header.size !== keys.length || !keys.every((key) => header.has(key))) {
    throw malformed(path, 'it is not a dictionary of descr, fortran_order and shape');
  }
  const [descr, isFortran, shape] = keys.map((key) => header.get(key));
  const { fields, itemBytes } = parseRecord(path, descr);
  if (fields[0]?.names.length === 0 && fields[0].item instanceof Error) throw fields[0].item;
  if (typeof isFortran !== 'boolean') throw malformed(path, 'fortran_order is neither True nor False');
  if (!isShape(shape)) throw malformed(path, 'shape is not a tuple of whole numbers from 0 up');
  checkLimit('axes', shape.length, `The shape of ${printable(path)}`);

  const dataStart = bytes.length;
  const needed = shape.reduce((product, length) => product * BigInt(length), BigInt(itemBytes));
  if (needed > size - dataStart) {
    const claim = `the shape ${show(shape)} needs ${needed} bytes of data`;
    throw truncated(path, `${claim}, but it holds ${size - dataStart}`);
  }
  const strides = packedStrides(
    shape,
    itemBytes,
    isFortran ? shape.map((_, n) => shape.length - 1 - n) : undefined,
  );
  return fields.map((field) => repeated(path, field, dataStart, shape, strides));
}

/** The item that one of NumPy's type strings, such as `<f4`, stands for, or the error that says what it is. */
export function parseDescr(path: string, descr: string): ItemType | Error {
  const code = descr.replace(/^[<>|=]/, '');
  const dtype = findNumpyDtype(LETTERS.get(code) ?? code);
  if (dtype) return itemType(dtype.name, descr[0]);
  const what =
    OTHER_TYPES.find(([pattern]) => pattern.test(code))?.[1] ??
    `the unknown dtype ${show(descr)}. Save it with a numeric one, as with a.astype('float64').`;
  return refusal('ERR_UNSUPPORTED_VALUE', path, `holds ${what}`);
}

/** The fields of one item. A plain type is one field with no name. */
function parseRecord(path: string, descr: Literal | undefined): { fields: Field[]; itemBytes: number } {
  if (typeof descr === 'string') {
    const item = parseDescr(path, descr);
    const fields = [{ names: [], item, shape: [], start: 0, strides: [] }];
    if (!(item instanceof Error)) return { fields, itemBytes: item.bytes };
    // Without its size, as with a pickled object, no other field has a known place.
    const [, kind, count] = /^[<>|=]?([USaVfc])(\d{1,9})$/.exec(descr) ?? [];
    if (!kind) throw item;
    return { fields, itemBytes: Number(count) * (kind === 'U' ? 4 : 1) };
  }
  if (typeof descr !== 'object' || descr === null) throw malformed(path, 'descr is not a type');
  if (!('list' in descr)) throw recordsRefusal(path);

  const fields: Field[] = [];
  let itemBytes = 0;
  for (const part of descr.list) {
    const [title, type, shape = []] = Array.isArray(part) ? part : [];
    const name = Array.isArray(title) ? title[1] : title;
    if (typeof name !== 'string' || !isShape(shape)) throw malformed(path, 'a field of descr is not one');
    const inner = parseRecord(path, type);
    const strides = packedStrides(shape, inner.itemBytes);
    // A field with no name is padding.
    for (const field of name === '' ? [] : inner.fields) {
      fields.push({ ...repeated(path, field, itemBytes, shape, strides), names: [name, ...field.names] });
    }
    itemBytes += inner.itemBytes * lengthOf(shape);
    if (!Number.isSafeInteger(itemBytes)) throw malformed(path, 'its records are too long');
  }
  return { fields, itemBytes };
}

/** The error for a file of records, where they can't be taken apart. */
export function recordsRefusal(path: string): Error {
  const fault =
    "holds records (a structured dtype). Save each field on its own, as with numpy.save(file, a['x']).";
  return refusal('ERR_UNSUPPORTED_VALUE', path, fault);
}

/** A field as it is in an array of the items that have it, which begins at `start`. */
function repeated(path: string, field: Field, start: number, outer: Shape, strides: Shape): Field {
  const shape = [...outer, ...field.shape];
  checkLimit('axes', shape.length, `The shape of ${printable(path)}`);
  if (!Number.isSafeInteger(lengthOf(shape.filter((length) => length > 0)))) {
    throw refusal('ERR_LIMIT', path, `has the shape ${show(shape)}, past the limit of 2^53 - 1 positions.`);
  }
  return { ...field, shape, start: start + field.start, strides: [...strides, ...field.strides] };
}

function isShape(shape: unknown): shape is Shape {
  return Array.isArray(shape) && shape.every((n) => Number.isInteger(n) && Object.is(n, Math.abs(n)));
}

function malformed(path: string, detail: string): Error {
  return refusal(
    'ERR_CORRUPT',
    path,
    `has a malformed .npy header: ${detail}. Save it again with numpy.save().`,
  );
}
