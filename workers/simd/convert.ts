import {
  FLOAT_FORMATS,
  type FloatDtype,
  isFloat,
  REAL_DTYPES,
  type RealDtype,
} from '../../src/values/real-dtypes.js';
import type { Value } from './assembler.js';
import { copySign } from './float-arithmetic.js';
import {
  type FloatLanes,
  f32,
  f32x4,
  f64x2,
  groups,
  i32x4,
  i64,
  i64x2,
  lanesOf,
  v128,
} from './instructions.js';

/** NumPy's `astype`. */
export function convert(x: Value, from: RealDtype, to: RealDtype): Value {
  if (from === to) return x;
  if (to === 'bool') return toBool(lanesOf(from).ne(x, 0), from);
  if (from === 'bool') return convert(i32x4.and(x, 1), 'uint8', to);
  if (isFloat(from)) return isFloat(to) ? floatToFloat(x, from, to) : floatToInteger(x, from, to);
  if (isFloat(to)) return integerToFloat(x, from, to);
  const [source, target] = [REAL_DTYPES[from], REAL_DTYPES[to]];
  if (source.bits === 64) return target.bits === 64 ? x : narrow(lowWords(x), to);
  if (target.bits < 64) return narrow(x, to);
  return source.kind === 'int' ? i64x2.extendSigned(halves(x)) : i64x2.extendUnsigned(halves(x));
}

/** Wraps or rounds what was computed in 32-bit lanes to a narrower type. */
export function narrow(x: Value, dtype: RealDtype): Value {
  const { kind, bits } = REAL_DTYPES[dtype];
  if (bits >= 32 || kind === 'bool') return x;
  if (dtype === 'float16') return round(f32x4, x, dtype);
  if (kind === 'uint') return i32x4.and(x, 2 ** bits - 1);
  if (kind === 'int') return i32x4.shrSigned(i32x4.shl(x, 32 - bits), 32 - bits);
  const nudged = i32x4.add(i32x4.add(x, 0x7fff), i32x4.and(i32x4.shrUnsigned(x, 16), 1));
  return f32x4.select(i32x4.and(nudged, 0xffff0000), Number.NaN, f32x4.eq(x, x));
}

/** The `bool` for a mask over the lanes of a type. */
export function toBool(mask: Value, dtype: RealDtype): Value {
  return REAL_DTYPES[dtype].bytes === 8 ? lowWords(mask) : mask;
}

/** The mask over the lanes of a type for a `bool`. */
export function toMask(bool: Value, dtype: RealDtype): Value {
  return REAL_DTYPES[dtype].bytes === 8 ? i64x2.extendSigned(halves(bool)) : bool;
}

function floatToFloat(x: Value, from: FloatDtype, to: FloatDtype): Value {
  if (to === 'float64') return f64x2.promote(halves(x));
  if (from !== 'float64') return narrow(x, to);
  // Going by way of float32 would round twice.
  return joinHalves(f32x4.demote(to === 'float32' ? x : round(f64x2, x, to)));
}

function integerToFloat(x: Value, from: RealDtype, to: FloatDtype): Value {
  const { kind, bits } = REAL_DTYPES[from];
  const instruction = kind === 'int' || bits < 32 ? 'convertSigned' : 'convertUnsigned';
  if (to === 'float32')
    return bits === 64 ? f32x4.join(f32[instruction](i64x2.extract(x))) : f32x4[instruction](x);
  if (bits < 64) return convert(f64x2[instruction](halves(x)), 'float64', to);
  const high = f64x2[instruction](v128.shuffle(4, [1, 3], x));
  const low = f64x2.convertUnsigned(v128.shuffle(4, [0, 2], x));
  return convert(f64x2.add(f64x2.mul(high, 2 ** 32), low), 'float64', to);
}

/** NumPy leaves a value that is out of range to the processor. This gives what x86 does, on every machine. */
function floatToInteger(x: Value, from: FloatDtype, to: RealDtype): Value {
  if (REAL_DTYPES[to].bits === 64 || to === 'uint32') {
    const doubles = convert(x, from, 'float64');
    const isHigh = to === 'uint64' ? f64x2.le(2 ** 63, doubles) : i64x2.constant(0);
    const rest = f64x2.sub(doubles, f64x2.and(isHigh, 2 ** 63));
    const whole = i64x2.join(i64.truncSigned(f64x2.extract(rest)));
    const low = i64x2.select(whole, 1n << 63n, f64x2.lt(rest, 2 ** 63));
    return convert(i64x2.xor(low, i64x2.and(isHigh, 1n << 63n)), 'int64', to);
  }
  const whole = from === 'float64' ? joinHalves(i32x4.truncDoubles(x)) : i32x4.truncFloats(x);
  return narrow(i32x4.select(whole, 2 ** 31, toBool(lanesOf(from).lt(x, 2 ** 31), from)), to);
}

/** Rounds to fewer bits, by adding a number so large that the others fall off. */
function round(F: FloatLanes, x: Value, dtype: FloatDtype): Value {
  const { precision, maxExponent } = FLOAT_FORMATS[dtype];
  const overflow = 2 ** (maxExponent + 1);
  const magnitude = F.pmin(F.abs(x), overflow);
  const power = F.pmax(F.and(magnitude, Infinity), 2 ** (1 - maxExponent));
  const shift = F.mul(power, 2 ** (F.precision - precision));
  const rounded = F.sub(F.add(magnitude, shift), shift);
  return copySign(F, F.select(Infinity, rounded, F.le(overflow, rounded)), x);
}

/** Twice the vectors, each with two of the 32-bit lanes in its low half. */
function halves(x: Value): Value {
  return groups(x, 1).flatMap((vector) => [...vector, ...v128.shuffle(8, [1], vector)]);
}

function joinHalves(x: Value): Value {
  return groups(x, 2).flatMap(([a, b]) => v128.shuffle(8, [0, 2], [a], [b]));
}

function lowWords(x: Value): Value {
  return groups(x, 2).flatMap(([a, b]) => v128.shuffle(4, [0, 2, 4, 6], [a], [b]));
}
