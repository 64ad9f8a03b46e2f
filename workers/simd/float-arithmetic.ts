/** Float arithmetic that keeps what rounding would lose. */
import { assign, callImport, type Import, type Value, variable, when } from './assembler.js';
import { type FloatLanes, f64x2, type Operand, range, v128 } from './instructions.js';

/** A number that is the sum of a double and a much smaller one. */
export type Pair = [high: Value, low: Value];

const { add, sub, mul } = f64x2;

export function copySign(F: FloatLanes, magnitude: Operand, sign: Value): Value {
  return F.select(sign, magnitude, -0);
}

/** `a + b` exactly, by Knuth's method. */
export function twoSum(a: Operand, b: Operand): Pair {
  const sum = add(a, b);
  const partOfB = sub(sum, a);
  return [sum, add(sub(a, sub(sum, partOfB)), sub(b, partOfB))];
}

/** `a * b` exactly, by Dekker's method, unless a part overflows or underflows. */
export function twoProduct(a: Operand, b: Operand): Pair {
  const [[aHigh, aLow], [bHigh, bLow]] = [a, b].map((x) => {
    const scaled = mul(x, 2 ** 27 + 1);
    const high = sub(scaled, sub(scaled, x));
    return [high, sub(x, high)];
  });
  const product = mul(a, b);
  const crossed = add(add(sub(mul(aHigh, bHigh), product), mul(aHigh, bLow)), mul(aLow, bHigh));
  return [product, add(crossed, mul(aLow, bLow))];
}

/** Replaces the lanes of some results that a mask marks. Nothing is computed unless there is one. */
export function mend(mask: Value, results: Value[], compute: () => Value[]): Value[] {
  const mended = results.map(variable);
  when(v128.any(mask), () => {
    for (const [n, value] of compute().entries()) assign(mended[n], v128.select(value, mended[n], mask));
  });
  return mended;
}

/** Calls JavaScript on each lane of some doubles. */
export function eachLane(call: Import, operands: Value[], results: number): Value[] {
  const scalars = operands.map(f64x2.extract);
  const calls = scalars[0].map((_, lane) =>
    callImport(
      call,
      scalars.map((operand) => [operand[lane]]),
      results,
    ),
  );
  return range(results).map((n) => f64x2.join(calls.flatMap((returned) => returned[n])));
}

const slowRemainder: Import = (a, b) => a % b;

/** C's `fmod`, which is exact. A zero may have either sign. */
export function truncatedRemainder(a: Value, b: Value): Value {
  const { abs, and, div, lt, or, trunc } = f64x2;
  const [x, y] = [abs(a), abs(b)];
  const quotient = trunc(div(x, y));
  const [high, low] = twoProduct(quotient, y);
  const rest = sub(sub(x, high), low);
  // Rounding may have made the quotient one too large.
  const quick = copySign(f64x2, add(rest, and(y, lt(rest, 0))), a);
  const isExtreme = or(or(lt(2 ** 52, quotient), lt(y, 2 ** -900)), lt(2 ** 900, y));
  return mend(isExtreme, [quick], () => eachLane(slowRemainder, [a, b], 1))[0];
}
