import { FLOAT8 } from './item-type.js';

/** For each type, the bits of the float32 of each value. Working on bits keeps the sign of zero and a NaN's payload. */
const tables = new Map<string, Uint32Array>();

/** Converts floats of 8 or 16 bits to float32. `narrow` may be the end of the memory of `wide`. */
export function widenFloats(type: string, narrow: Uint8Array, wide: Uint8Array): void {
  const singles = new Uint32Array(wide.buffer, wide.byteOffset, wide.length / 4);
  const table = tableOf(type);
  const codes =
    table.length === 256 ? narrow : new Uint16Array(narrow.buffer, narrow.byteOffset, singles.length);
  for (let n = 0; n < singles.length; n++) singles[n] = table[codes[n]];
}

/**
 * Converts float32 to the nearest float of 16 bits, and a tie to the even one. A type of 8 bits is only ever a
 * fill value, which it has exactly.
 */
export function narrowFloats(type: string, wide: Uint8Array, narrow: Uint8Array): void {
  const singles = new Uint32Array(wide.buffer, wide.byteOffset, wide.length / 4);
  if (Object.hasOwn(FLOAT8, type)) {
    narrow.set(singles.map((bits) => Math.max(0, tableOf(type).indexOf(bits))));
    return;
  }
  const halves = new Uint16Array(narrow.buffer, narrow.byteOffset, singles.length);
  const narrowed = type === 'float16' ? narrowMagnitude : narrowToBfloat;
  for (let n = 0; n < singles.length; n++) {
    halves[n] = ((singles[n] >>> 16) & 0x8000) | narrowed(singles[n] & 0x7fffffff);
  }
}

function tableOf(type: string): Uint32Array {
  let table = tables.get(type);
  if (table) return table;
  table = Object.hasOwn(FLOAT8, type)
    ? new Uint32Array(Float32Array.from({ length: 256 }, (_, code) => float8Value(type, code)).buffer)
    : Uint32Array.from({ length: 2 ** 16 }, (_, code) => (type === 'float16' ? widenHalf(code) : code << 16));
  tables.set(type, table);
  return table;
}

function float8Value(type: string, code: number): number {
  const { fraction, bias, nan, infinity } = FLOAT8[type];
  if (nan.includes(code)) return Number.NaN;
  // With no fraction there is no sign either.
  if (fraction === 0) return 2 ** (code - bias);
  const sign = code & 0x80 ? -1 : 1;
  if ((code & 0x7f) === infinity) return sign * Infinity;
  const exponent = (code & 0x7f) >> fraction;
  const digits = (code % 2 ** fraction) / 2 ** fraction;
  return sign * (exponent === 0 ? digits * 2 ** (1 - bias) : (1 + digits) * 2 ** (exponent - bias));
}

function narrowToBfloat(magnitude: number): number {
  return magnitude > 0x7f800000 ? Math.max(magnitude >> 16, 0x7f81) : shiftRounding(magnitude, 16);
}

function widenHalf(half: number): number {
  const sign = (half & 0x8000) << 16;
  const exponent = (half >> 10) & 0x1f;
  const fraction = half & 0x3ff;
  if (exponent > 0) return sign | ((exponent === 0x1f ? 0xff : exponent + 112) << 23) | (fraction << 13);
  return sign | new Uint32Array(Float32Array.of(fraction * 2 ** -24).buffer)[0];
}

function narrowMagnitude(magnitude: number): number {
  const exponent = magnitude >> 23;
  const fraction = magnitude & 0x7fffff;
  // A NaN whose payload is all in the dropped bits must not become an infinity.
  if (exponent === 0xff && fraction > 0) return 0x7c00 | (fraction >> 13 || 1);
  if (exponent > 142) return 0x7c00;
  if (exponent > 112) return shiftRounding(magnitude - (112 << 23), 13);
  return exponent < 102 ? 0 : shiftRounding(fraction | 0x800000, 126 - exponent);
}

function shiftRounding(bits: number, shift: number): number {
  return (bits + (1 << (shift - 1)) - 1 + ((bits >> shift) & 1)) >> shift;
}
