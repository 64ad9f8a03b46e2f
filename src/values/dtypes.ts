import { invalid } from '../errors/errors.js';

/** The class of a block's `data`. */
export interface DataClass {
  new (buffer: ArrayBuffer): NodeJS.TypedArray;
  readonly BYTES_PER_ELEMENT: number;
  readonly name: string;
}

/** One of NumPy's numeric types, or `bfloat16`. */
export interface Dtype {
  /** What a block calls it, such as `float64` or `datetime64[ns]`. */
  name: string;
  /** What a file's header calls it, less the byte order, such as `f8` or `M8[ns]`. */
  code: string;
  Data: DataClass;
  /** The size of one item in a file. */
  itemBytes: number;
  /** How many numbers of `data` make one item: two if it is complex. */
  parts: number;
}

const TYPES: [name: string, code: string, Data: DataClass][] = [
  ['int8', 'i1', Int8Array],
  ['int16', 'i2', Int16Array],
  ['int32', 'i4', Int32Array],
  ['int64', 'i8', BigInt64Array],
  ['uint8', 'u1', Uint8Array],
  ['uint16', 'u2', Uint16Array],
  ['uint32', 'u4', Uint32Array],
  ['uint64', 'u8', BigUint64Array],
  ['float32', 'f4', Float32Array],
  ['float64', 'f8', Float64Array],
  ['float16', 'f2', Float32Array],
  // NumPy lacks it, and sees two raw bytes.
  ['bfloat16', 'V2', Float32Array],
  ['bool', 'b1', Uint8Array],
  ['complex64', 'c8', Float32Array],
  ['complex128', 'c16', Float64Array],
  ['datetime64', 'M8', BigInt64Array],
  ['timedelta64', 'm8', BigInt64Array],
];

const TIME_UNIT = /\[(?:[1-9]\d{0,8})?(?:[YMWDhms]|[munpfa]s)\]$/;

/** The type with this name or code, if there is one. */
export function findDtype(text: string): Dtype | undefined {
  const unit = TIME_UNIT.exec(text)?.[0] ?? '';
  const base = text.slice(0, text.length - unit.length);
  const row = TYPES.find(([name, code]) => name === base || code === base);
  if (!row || (unit && !/^m/i.test(row[1]))) return undefined;
  const [name, code, Data] = row;
  const parts = code.startsWith('c') ? 2 : 1;
  return { name: name + unit, code: code + unit, Data, itemBytes: Number(code.slice(1)), parts };
}

/** As {@link findDtype}, for the types that NumPy has. */
export function findNumpyDtype(text: string): Dtype | undefined {
  const dtype = findDtype(text);
  return dtype?.name === 'bfloat16' ? undefined : dtype;
}

/** The type of a name that has been checked. */
export function dtypeNamed(name: string): Dtype {
  const dtype = findDtype(name);
  if (!dtype) throw invalid('dtype', 'the name of a numeric type', name);
  return dtype;
}

/** The type of a typed array that has no `dtype` beside it. */
export function dtypeOfData(data: NodeJS.TypedArray): Dtype {
  const tag: string = data[Symbol.toStringTag];
  return findDtype(tag.replace(/(Clamped)?Array$|^Big/g, '').toLowerCase()) as Dtype;
}
