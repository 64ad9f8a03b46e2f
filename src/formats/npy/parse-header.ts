import { type ErrorCode, failure, messageOf, printable, show } from '../../errors/errors.js';
import { checkLimit, MiB } from '../../errors/limits.js';
import { lengthOf, type Shape } from '../../shapes/shape.js';
import { type Dtype, findNumpyDtype } from '../../values/dtypes.js';
import { NATIVE_ORDER, NPY_MAGIC } from './format-header.js';
import { type Literal, parseLiteral } from './python-literal.js';

/** A .npy file whose header has been checked against its size. */
export interface NpyFile {
  path: string;
  /** The name of its type. */
  dtype: string;
  shape: Shape;
  /** Whether its byte order is not this machine's. */
  isSwapped: boolean;
  /** Whether its items lie in another order than row-major. */
  isFortran: boolean;
  dataStart: number;
  /** Its size and time of change when the header was read. */
  size: number;
  modified: number;
}

/** A numeric array's header is under 2 KiB. Only padding or the fields of a record make a longer one. */
const MAX_HEADER_BYTES = MiB;

/** Formats that get mistaken for .npy, by their first bytes. */
const OTHER_FORMATS: [start: string, what: string][] = [
  ['\x1f\x8b', 'it is compressed with gzip. Decompress it first.'],
  ['\x89HDF', 'it is an HDF5 file. Read it with h5py, and save the dataset with numpy.save().'],
  ['\x80', 'it looks like a Python pickle. Load it in Python, and save the array with numpy.save().'],
  ['version https://git-lfs', 'it is a Git LFS pointer. Fetch the data with git lfs pull.'],
];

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

/** The error for a file that can't be imported. `fault` follows its name. */
export function refusal(code: ErrorCode, path: string, fault: string): Error {
  return failure(code, `${printable(path)} ${fault}`, { path });
}

/** Checks a file's first 64 bytes, or all of a shorter file, and returns where its data starts. */
export function findDataStart(path: string, bytes: Buffer, size: number): number {
  const start = bytes.toString('latin1', 0, 64);
  if (start === '') throw refusal('ERR_CORRUPT', path, 'is not a .npy file: it is empty. Save it again.');
  if (/^PK/.test(start) && bytes[2] < 8) {
    const advice = 'Unzip it, and import the .npy files inside.';
    throw refusal(
      'ERR_UNSUPPORTED_VALUE',
      path,
      `is an .npz or other zip archive, not a .npy file. ${advice}`,
    );
  }
  if (!NPY_MAGIC.startsWith(start.slice(0, NPY_MAGIC.length))) {
    const what =
      OTHER_FORMATS.find(([magic]) => start.startsWith(magic))?.[1] ??
      'it does not start with the NumPy magic string. Save the array with numpy.save().';
    throw refusal('ERR_CORRUPT', path, `is not a .npy file: ${what}`);
  }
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

/** Reads a whole header, which has passed {@link findDataStart}, and holds what it claims to the file's size. */
export function parseHeader(path: string, bytes: Buffer, size: number): Omit<NpyFile, 'modified'> {
  let fields: Literal;
  try {
    fields = parseLiteral(bytes.toString(bytes[6] === 3 ? 'utf8' : 'latin1', bytes[6] === 1 ? 10 : 12));
  } catch (error) {
    throw malformed(path, messageOf(error));
  }
  const keys = ['descr', 'fortran_order', 'shape'];
  if (!(fields instanceof Map) || fields.size !== keys.length || !keys.every((key) => fields.has(key))) {
    throw malformed(path, 'it is not a dictionary of descr, fortran_order and shape');
  }
  const [descr, isFortran, shape] = keys.map((key) => fields.get(key));
  const { dtype, isSwapped } = parseDescr(path, descr);
  if (typeof isFortran !== 'boolean') throw malformed(path, 'fortran_order is neither True nor False');
  if (!isShape(shape)) throw malformed(path, 'shape is not a tuple of whole numbers from 0 up');
  checkLimit('axes', shape.length, `The shape of ${printable(path)}`);

  const dataStart = bytes.length;
  const needed = shape.reduce((product, length) => product * BigInt(length), BigInt(dtype.itemBytes));
  if (needed > size - dataStart) {
    const claim = `the shape ${show(shape)} of ${dtype.name} needs ${needed} bytes of data`;
    throw truncated(path, `${claim}, but it holds ${size - dataStart}`);
  }
  if (!shape.every(Number.isSafeInteger) || !Number.isSafeInteger(lengthOf(shape.filter((n) => n > 0)))) {
    throw refusal('ERR_LIMIT', path, `has the shape ${show(shape)}, past the limit of 2^53 - 1 positions.`);
  }
  const isReordered = isFortran && needed > 0 && shape.filter((length) => length > 1).length > 1;
  return { path, dtype: dtype.name, shape, isSwapped, isFortran: isReordered, dataStart, size };
}

function parseDescr(path: string, descr: Literal | undefined): { dtype: Dtype; isSwapped: boolean } {
  const unsupported = (what: string): Error => refusal('ERR_UNSUPPORTED_VALUE', path, `holds ${what}`);
  if (typeof descr === 'object' && descr !== null) {
    throw unsupported(
      "records (a structured dtype). Save each field on its own, as with numpy.save(file, a['x']).",
    );
  }
  if (typeof descr !== 'string') throw malformed(path, 'descr is not a type');
  const code = descr.replace(/^[<>|=]/, '');
  const dtype = findNumpyDtype(LETTERS.get(code) ?? code);
  if (dtype) return { dtype, isSwapped: /^[<>]/.test(descr) && descr[0] !== NATIVE_ORDER };
  throw unsupported(
    OTHER_TYPES.find(([pattern]) => pattern.test(code))?.[1] ??
      `the unknown dtype ${show(descr)}. Save it with a numeric one, as with a.astype('float64').`,
  );
}

function isShape(shape: unknown): shape is Shape {
  return Array.isArray(shape) && shape.every((n) => Number.isInteger(n) && Object.is(n, Math.abs(n)));
}

function truncated(path: string, detail: string): Error {
  return refusal('ERR_CORRUPT', path, `is truncated: ${detail}. Copy, download or save it again.`);
}

function malformed(path: string, detail: string): Error {
  return refusal(
    'ERR_CORRUPT',
    path,
    `has a malformed .npy header: ${detail}. Save it again with numpy.save().`,
  );
}
