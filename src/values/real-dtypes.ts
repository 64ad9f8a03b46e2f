/** The types that arithmetic works on. `bytes` is an item's size in memory, where a 16-bit float is a float32. */
export const REAL_DTYPES = {
  bool: { kind: 'bool', bits: 8, bytes: 1, Data: Uint8Array },
  int8: { kind: 'int', bits: 8, bytes: 1, Data: Int8Array },
  int16: { kind: 'int', bits: 16, bytes: 2, Data: Int16Array },
  int32: { kind: 'int', bits: 32, bytes: 4, Data: Int32Array },
  int64: { kind: 'int', bits: 64, bytes: 8, Data: BigInt64Array },
  uint8: { kind: 'uint', bits: 8, bytes: 1, Data: Uint8Array },
  uint16: { kind: 'uint', bits: 16, bytes: 2, Data: Uint16Array },
  uint32: { kind: 'uint', bits: 32, bytes: 4, Data: Uint32Array },
  uint64: { kind: 'uint', bits: 64, bytes: 8, Data: BigUint64Array },
  float16: { kind: 'float', bits: 16, bytes: 4, Data: Float32Array },
  bfloat16: { kind: 'float', bits: 16, bytes: 4, Data: Float32Array },
  float32: { kind: 'float', bits: 32, bytes: 4, Data: Float32Array },
  float64: { kind: 'float', bits: 64, bytes: 8, Data: Float64Array },
} as const;

/** The name of a type that arithmetic works on. */
export type RealDtype = keyof typeof REAL_DTYPES;

/** Each float type's significant bits, and the exponent of its largest numbers. */
export const FLOAT_FORMATS = {
  float16: { precision: 11, maxExponent: 15 },
  bfloat16: { precision: 8, maxExponent: 127 },
  float32: { precision: 24, maxExponent: 127 },
  float64: { precision: 53, maxExponent: 1023 },
} as const;

/** The name of a float type. */
export type FloatDtype = keyof typeof FLOAT_FORMATS;

/** Whether this names a type that arithmetic works on. */
export function isReal(dtype: unknown): dtype is RealDtype {
  return typeof dtype === 'string' && Object.hasOwn(REAL_DTYPES, dtype);
}

/** Whether this names a float type. */
export function isFloat(dtype: string): dtype is FloatDtype {
  return Object.hasOwn(FLOAT_FORMATS, dtype);
}

/** The least and the greatest value of an integer type, or of `bool`. */
export function integerRange(dtype: RealDtype): [bigint, bigint] {
  const { kind, bits } = REAL_DTYPES[dtype];
  if (kind === 'bool') return [0n, 1n];
  const count = 1n << BigInt(bits);
  return kind === 'int' ? [-count / 2n, count / 2n - 1n] : [0n, count - 1n];
}

/** The nearest value of a float type. A tie goes to the even one. */
export function roundTo(dtype: FloatDtype, value: number): number {
  if (dtype === 'float64') return value;
  if (dtype === 'float32') return Math.fround(value);
  const { precision, maxExponent } = FLOAT_FORMATS[dtype];
  const overflow = 2 ** (maxExponent + 1);
  const magnitude = Math.min(Math.abs(value), overflow);
  let power = 2 ** (1 - maxExponent);
  while (2 * power <= magnitude) power *= 2;
  // Adding this leaves a double just the bits that the type has.
  const shift = power * 2 ** (53 - precision);
  const rounded = magnitude + shift - shift;
  return Math.sign(value) * (rounded >= overflow ? Infinity : rounded);
}
