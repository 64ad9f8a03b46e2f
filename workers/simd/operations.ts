/** The code of each operation, with NumPy's results. */
import { COMPARISONS, isAmong, type Step } from '../../src/messages/loop.js';
import { type FloatDtype, isFloat, REAL_DTYPES, type RealDtype } from '../../src/values/real-dtypes.js';
import { assign, repeat, type Value, variable } from './assembler.js';
import { convert, narrow, toBool, toMask } from './convert.js';
import { exp, log, pow, tanh } from './exponentials.js';
import { copySign, truncatedRemainder } from './float-arithmetic.js';
import { f64x2, floatLanes, i64, i64x2, integerLanes, lanesOf, v128 } from './instructions.js';
import { normal, uniform } from './random.js';
import { sine } from './sine.js';

/** A step that has operands. */
export type Computed = Extract<Step, { args: number[] }>;

type Op = Computed['op'];

/** Emits an operation on operands of these types, whose result is a `dtype`. */
export function operate(op: Op, dtype: RealDtype, operands: Value[], types: RealDtype[] = [dtype]): Value {
  const [a, b, c] = operands;
  const [type] = types;
  const L = lanesOf(type);
  if (op === 'astype') return convert(a, type, dtype);
  if (op === 'where') return v128.select(b, c, toMask(a, dtype));
  if (op === 'clip') return operate('minimum', dtype, [operate('maximum', dtype, [a, b]), c]);
  if (op === 'isNaN') return toBool(L.ne(a, a), type);
  if (op === 'isFinite') return toBool(L.eq(L.sub(a, a), 0), type);
  if (isAmong(COMPARISONS, op)) return toBool(compare(op, operands, types), type);
  if (dtype === 'bool') return onBooleans(op, a, b);
  return narrow(isFloat(dtype) ? onFloats(op, dtype, a, b) : onIntegers(op, dtype, a, b), dtype);
}

function compare(op: (typeof COMPARISONS)[number], [a, b]: Value[], [left, right]: RealDtype[]): Value {
  if (op === 'greater') return compare('less', [b, a], [right, left]);
  if (op === 'greaterEqual') return compare('lessEqual', [b, a], [right, left]);
  const instruction = ({ equal: 'eq', notEqual: 'ne', less: 'lt', lessEqual: 'le' } as const)[op];
  if (left === right) return lanesOf(left)[instruction](a, b);
  // A negative int64 is below every uint64. Any other compares as one.
  const isNegative = i64x2.lt(left === 'int64' ? a : b, 0);
  const asUnsigned = lanesOf('uint64')[instruction](a, b);
  const holdsIfNegative = op === 'notEqual' || (op !== 'equal' && left === 'int64');
  return holdsIfNegative ? v128.or(asUnsigned, isNegative) : v128.andNot(asUnsigned, isNegative);
}

function onBooleans(op: Op, a: Value, b: Value): Value {
  if (op === 'logicalNot') return v128.not(a);
  if (op === 'logicalOr' || op === 'add' || op === 'maximum') return v128.or(a, b);
  return op === 'logicalAnd' || op === 'multiply' || op === 'minimum' ? v128.and(a, b) : a;
}

function onFloats(op: Op, dtype: FloatDtype, a: Value, b: Value): Value {
  const F = floatLanes(dtype);
  const isSingle = F !== f64x2;
  const inDoubles = (compute: (...doubles: Value[]) => Value, ...operands: Value[]): Value => {
    const doubles = operands.map((operand) => convert(operand, dtype, 'float64'));
    return convert(compute(...doubles), 'float64', isSingle ? 'float32' : 'float64');
  };
  switch (op) {
    case 'sign':
      return F.select(a, F.and(copySign(F, 1, a), F.ne(a, 0)), F.ne(a, a));
    case 'exp':
      return exp(F, a);
    case 'log':
      return log(F, a);
    case 'tanh':
      return tanh(F, a);
    case 'sin':
    case 'cos':
      return inDoubles((x) => sine(op, x, isSingle), a);
    case 'pow':
      return inDoubles((x, y) => pow(x, y, isSingle), a, b);
    case 'uniform':
      return uniform(a, b, dtype);
    case 'normal':
      return normal(a, b, dtype);
    case 'remainder':
    case 'floorDivide': {
      const rest = inDoubles(truncatedRemainder, a, b);
      const isAcross = F.and(F.ne(rest, 0), F.xor(F.lt(rest, 0), F.lt(b, 0)));
      if (op === 'remainder') return copySign(F, F.add(rest, F.and(b, isAcross)), b);
      // This is whole but for rounding.
      const quotient = F.sub(F.div(F.sub(a, rest), b), F.and(1, isAcross));
      const floor = F.floor(quotient);
      const whole = F.add(floor, F.and(1, F.lt(0.5, F.sub(quotient, floor))));
      const plain = F.div(a, b);
      return F.select(plain, copySign(F, whole, plain), F.eq(b, 0));
    }
    case 'add':
      return F.add(a, b);
    case 'subtract':
      return F.sub(a, b);
    case 'multiply':
      return F.mul(a, b);
    case 'divide':
      return F.div(a, b);
    case 'minimum':
      return F.min(a, b);
    case 'maximum':
      return F.max(a, b);
    case 'negative':
      return F.neg(a);
    case 'round':
      return F.nearest(a);
    default:
      if (isAmong(['abs', 'sqrt', 'floor', 'ceil'], op)) return F[op](a);
      throw new Error(`There is no ${op} of floats.`);
  }
}

function onIntegers(op: Op, dtype: RealDtype, a: Value, b: Value): Value {
  const I = integerLanes(dtype);
  switch (op) {
    case 'add':
      return I.add(a, b);
    case 'subtract':
      return I.sub(a, b);
    case 'multiply':
      return I.mul(a, b);
    case 'negative':
      return I.neg(a);
    case 'abs':
      return REAL_DTYPES[dtype].kind === 'int' ? I.abs(a) : a;
    case 'sign':
      return I.sub(I.lt(a, 0), I.lt(0, a));
    case 'minimum':
      return I.select(a, b, I.lt(a, b));
    case 'maximum':
      return I.select(b, a, I.lt(a, b));
    case 'floorDivide':
      return I.and(flooredQuotient(dtype, a, b), I.ne(b, 0));
    case 'remainder':
      return I.and(I.sub(a, I.mul(flooredQuotient(dtype, a, b), b)), I.ne(b, 0));
    case 'pow': {
      const [power, square, exponent] = [a.flatMap(() => I.constant(1)), a, b].map(variable);
      repeat(
        () => v128.any(exponent),
        () => {
          assign(power, I.select(I.mul(power, square), power, I.neg(I.and(exponent, 1))));
          assign(square, I.mul(square, square));
          assign(exponent, I.shrUnsigned(exponent, 1));
        },
      );
      return power;
    }
    default:
      return a;
  }
}

/** It is arbitrary where `b` is 0. */
function flooredQuotient(dtype: RealDtype, a: Value, b: Value): Value {
  if (REAL_DTYPES[dtype].bits < 64) {
    const quotient = f64x2.floor(f64x2.div(convert(a, dtype, 'float64'), convert(b, dtype, 'float64')));
    // Adding this puts a whole number, of either sign, in the low bits.
    return convert(f64x2.add(quotient, 1.5 * 2 ** 52), 'int64', 'int32');
  }
  const { add, and, eq, extract, join, lt, mul, ne, neg, or, select, sub, xor } = i64x2;
  if (dtype === 'uint64') return join(i64.divUnsigned(extract(a), extract(select(1, b, eq(b, 0)))));
  // The instruction traps on a divisor of 0, and may on one of -1.
  const divisor = select(1, b, or(eq(b, 0), eq(b, -1)));
  const truncated = join(i64.divSigned(extract(a), extract(divisor)));
  const isAcross = and(ne(sub(a, mul(truncated, divisor)), 0), lt(xor(a, b), 0));
  return select(neg(a), add(truncated, isAcross), eq(b, -1));
}
