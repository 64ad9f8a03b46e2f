/** exp, log, tanh and pow. Each reduces its argument to where a short series converges. */
import type { Value } from './assembler.js';
import { copySign, type Pair, twoProduct, twoSum } from './float-arithmetic.js';
import { type FloatLanes, f64x2, type Operand, range } from './instructions.js';

/** ln 2 less `Math.LN2`. */
const LN2_REST = 2.3190468138462996e-17;

/** The polynomial whose n-th coefficient is `coefficient(n)`, by Estrin's scheme: its steps can overlap. */
export function polynomial(
  F: FloatLanes,
  x: Value,
  terms: number,
  coefficient: (n: number) => number,
): Value {
  let sums = range(terms).map((n) => F.constant(coefficient(n)));
  for (let power = x; sums.length > 1; power = F.mul(power, power)) {
    sums = sums.flatMap((sum, n, all) =>
      n % 2 ? [] : [all[n + 1] ? F.add(sum, F.mul(all[n + 1], power)) : sum],
    );
  }
  return sums[0];
}

export function factorial(n: number): number {
  return n < 2 ? 1 : n * factorial(n - 1);
}

/** eˣ = 2ⁿ eʳ, where r is within ln 2 / 2. `tail` is the low half of a double-length argument. */
export function exp(F: FloatLanes, x: Value, tail?: Value): Value {
  const { add, sub, mul, bits } = F;
  const bound = (F.maxExponent + F.precision + 2) * Math.LN2;
  const clamped = F.pmax(F.pmin(x, bound), -bound);
  // Adding this rounds to a whole number, and leaves it in the low bits with twice the exponent's bias.
  const shift = 1.5 * 2 ** (F.precision - 1) + 2 * F.maxExponent;
  const shifted = add(mul(clamped, Math.LOG2E), shift);
  const n = sub(shifted, shift);
  const [ln2High, ln2Low] = splitLn2(F);
  const [high, low] = [sub(clamped, mul(n, ln2High)), mul(n, -ln2Low)];
  const [r, rest] = tail ? twoSum(high, add(low, tail)) : [add(high, low)];
  const curve = mul(
    mul(r, r),
    polynomial(F, r, F === f64x2 ? 12 : 6, (k) => 1 / factorial(k + 2)),
  );
  let power: Value;
  if (rest) {
    const [line, lost] = twoSum(1, r);
    power = add(line, add(curve, add(lost, mul(rest, line))));
  } else power = add(add(curve, r), 1);
  // In two factors, since 2ⁿ itself may be out of range.
  const half = bits.shrUnsigned(shifted, 1);
  return mul(mul(power, bits.shl(half, F.precision - 1)), bits.shl(bits.sub(shifted, half), F.precision - 1));
}

/** ln x = n ln 2 + ln(1 + f), and ln(1 + f) = 2 atanh s, where s = f / (2 + f). */
export function log(F: FloatLanes, x: Value): Value {
  const { add, sub, mul } = F;
  const [n, f] = splitExponent(F, x);
  const s = F.div(f, add(f, 2));
  const z = mul(s, s);
  const series = mul(
    z,
    polynomial(F, z, F === f64x2 ? 10 : 4, (k) => 2 / (2 * k + 3)),
  );
  const halfSquare = mul(mul(f, f), 0.5);
  const [ln2High, ln2Low] = splitLn2(F);
  const small = sub(add(mul(s, add(halfSquare, series)), mul(n, ln2Low)), halfSquare);
  return withLogLimits(F, x, add(mul(n, ln2High), add(f, small)));
}

export function tanh(F: FloatLanes, x: Value): Value {
  const { add, sub, mul, div } = F;
  const magnitude = F.abs(x);
  const far = sub(1, div(2, add(exp(F, add(magnitude, magnitude)), 1)));
  // Near zero that cancels. Lambert's fraction x / (1 + z / (3 + z / (5 + …))) is x − x z q / (p + z q).
  let [p, q] = [[1], [0]];
  for (let odd = F === f64x2 ? 19 : 11; odd >= 3; odd -= 2) {
    [p, q] = [range(Math.max(p.length, q.length + 1)).map((k) => odd * (p[k] ?? 0) + (q[k - 1] ?? 0)), p];
  }
  const z = mul(x, x);
  const [pAtZ, qAtZ] = [p, q].map((terms) => polynomial(F, z, terms.length, (k) => terms[k]));
  const zq = mul(z, qAtZ);
  const near = sub(magnitude, mul(magnitude, div(zq, add(pAtZ, zq))));
  return copySign(F, F.select(near, far, F.lt(magnitude, 0.7)), x);
}

/** C's `pow`, on doubles. A result that is to be rounded to a float32 takes less work. */
export function pow(x: Value, y: Value, isSingle: boolean): Value {
  const { abs, add, and, andNot, eq, lt, mul, ne, or, select, trunc } = f64x2;
  const base = abs(x);
  let power: Value;
  if (isSingle) power = exp(f64x2, mul(y, log(f64x2, base)));
  else {
    const [logHigh, logLow] = longLog(base);
    const [high, low] = twoProduct(y, logHigh);
    power = exp(f64x2, high, and(add(low, mul(y, logLow)), lt(abs(high), 1000)));
  }
  const isWhole = eq(trunc(y), y);
  const isOdd = and(isWhole, ne(trunc(mul(y, 0.5)), mul(y, 0.5)));
  const isOne = or(or(eq(y, 0), eq(x, 1)), and(eq(base, 1), isWhole));
  const signed = or(select(1, power, isOne), and(and(x, -0), isOdd));
  return select(Number.NaN, signed, andNot(and(lt(x, 0), lt(-Infinity, x)), isWhole));
}

/** The logarithm to about 64 bits, since `pow` multiplies its error by as much as 700. */
function longLog(x: Value): Pair {
  const { add, sub, mul, div } = f64x2;
  const sum = (...terms: Operand[]): Value => terms.reduce<Value>((a, b) => add(a, b), f64x2.constant(0));
  const [n, f] = splitExponent(f64x2, x);
  const [divisor, divisorLow] = twoSum(2, f);
  const s = div(f, divisor);
  const [back, backLow] = twoProduct(s, divisor);
  const sLow = div(sub(sub(sub(f, back), backLow), mul(s, divisorLow)), divisor);
  const [z, zLow] = twoProduct(s, s);
  const [cube, cubeLow] = twoProduct(z, s);
  const [third, thirdLow] = twoProduct(cube, 2 / 3);
  const [ln2High, ln2Low] = splitLn2(f64x2);
  const [first, firstLow] = twoSum(mul(n, ln2High), add(s, s));
  const [second, secondLow] = twoSum(first, third);
  const lost = sum(
    firstLow,
    secondLow,
    thirdLow,
    mul(add(cubeLow, mul(zLow, s)), 2 / 3),
    mul(cube, 2 ** -53 / 3),
  );
  const series = mul(
    mul(cube, z),
    polynomial(f64x2, z, 11, (k) => 2 / (2 * k + 5)),
  );
  const [high, low] = twoSum(second, sum(lost, div(add(sLow, sLow), sub(1, z)), mul(n, ln2Low), series));
  return [withLogLimits(f64x2, x, high), low];
}

/** n and f such that a positive x is 2ⁿ (1 + f), with 1 + f between √½ and √2. */
function splitExponent(F: FloatLanes, x: Value): [n: Value, f: Value] {
  const { bits, precision, maxExponent } = F;
  const isDenormal = F.lt(x, 2 ** (1 - maxExponent));
  const normal = F.select(F.mul(x, 2 ** precision), x, isDenormal);
  const [one, least] = [F.constant(1), F.constant(Math.SQRT1_2)];
  const moved = bits.add(normal, bits.sub(one, least));
  const unit = 2 ** (precision - 1);
  const exponent = F.sub(F.or(bits.shrUnsigned(moved, precision - 1), unit), unit + maxExponent);
  return [
    F.sub(exponent, F.and(isDenormal, precision)),
    F.sub(bits.add(bits.and(moved, unit - 1), least), 1),
  ];
}

function withLogLimits(F: FloatLanes, x: Value, logarithm: Value): Value {
  const limit = F.select(-Infinity, F.select(Number.NaN, x, F.lt(x, 0)), F.eq(x, 0));
  return F.select(logarithm, limit, F.and(F.lt(0, x), F.lt(x, Infinity)));
}

/** ln 2 in two parts. The first is short, so that its product with an exponent is exact. */
function splitLn2(F: FloatLanes): [number, number] {
  const scale = 2 ** (F.precision - 12);
  const high = Math.round(Math.LN2 * scale) / scale;
  return [high, Math.LN2 - high + LN2_REST];
}
