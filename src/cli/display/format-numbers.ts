import type { Block } from '../../index.js';

/** A block that says what its numbers are. */
export interface TypedBlock extends Block {
  dtype: string;
}

/** What printing needs to know of a floating-point type. */
interface Precision {
  /** Rounds a double to the type. */
  round(value: number): number;
  /** From here up, an array is printed with exponents. */
  arrayCutoff: number;
  scalarCutoff: number;
}

const HALF: Precision = { round: roundToHalf, arrayCutoff: 1e3, scalarCutoff: 1e3 };
const SINGLE: Precision = { round: Math.fround, arrayCutoff: 1e6, scalarCutoff: 1e6 };
const DOUBLE: Precision = { round: Number, arrayCutoff: 1e8, scalarCutoff: 1e16 };
const PRECISIONS: Record<string, Precision | undefined> = {
  float16: HALF,
  bfloat16: SINGLE,
  float32: SINGLE,
  complex64: SINGLE,
  float64: DOUBLE,
  complex128: DOUBLE,
};
/** The most digits after the point of a number in an array. */
const DECIMALS = 8;

const NOT_A_TIME = -(2n ** 63n);
/** From the longest to the shortest. Each after seconds is a thousandth of the one before. */
const TIME_UNITS = ['Y', 'M', 'W', 'D', 'h', 'm', 's', 'ms', 'us', 'ns', 'ps', 'fs', 'as'];
const UNIT_NAMES = ['years', 'months', 'weeks', 'days', 'hours', 'minutes', 'seconds'].concat(
  ['milli', 'micro', 'nano', 'pico', 'femto', 'atto'].map((prefix) => `${prefix}seconds`),
);
const DAYS_IN_400_YEARS = 146_097n;

/** Each item of a block as NumPy prints it within an array. All have the same width. */
export function formatItems({ dtype, data }: TypedBlock): string[] {
  const values = Array.from<number | bigint>(data);
  const precision = PRECISIONS[dtype];
  if (precision && dtype.startsWith('complex')) {
    const [real, imaginary] = [0, 1].map((part) =>
      formatFloats(values.filter((_, n) => n % 2 === part).map(Number), precision, part ? '+' : ''),
    );
    return real.map((text, n) => text + imaginary[n].replace(/ *$/, 'j$&'));
  }
  if (precision) return formatFloats(values.map(Number), precision, '');
  if (dtype === 'bool') return values.map((value) => (value ? ' True' : 'False'));
  const texts = values.map((value) => {
    if (value === NOT_A_TIME && dtype !== 'int64') return "'NaT'";
    return dtype.startsWith('datetime') ? `'${formatDate(BigInt(value), dtype)}'` : String(value);
  });
  const width = longest(texts);
  return texts.map((text) => text.padStart(width));
}

/** The one item of a block with no axes, which NumPy prints with all its digits. */
export function formatScalar({ dtype, data }: TypedBlock): string {
  const [value, imaginary] = data;
  const precision = PRECISIONS[dtype];
  if (precision) {
    const text = formatAlone(Number(value), precision);
    if (imaginary === undefined) return /^-?\d+$/.test(text) ? `${text}.0` : text;
    const rest = `${formatAlone(Number(imaginary), precision)}j`;
    return Object.is(value, 0) ? rest : `(${text}${rest.startsWith('-') ? '' : '+'}${rest})`;
  }
  if (dtype === 'bool') return value ? 'True' : 'False';
  if (dtype.includes('int')) return String(value);
  if (value === NOT_A_TIME) return 'NaT';
  if (dtype.startsWith('datetime')) return formatDate(BigInt(value), dtype);
  const { step, unit } = unitOf(dtype);
  return `${BigInt(value) * step} ${UNIT_NAMES[unit] ?? 'generic time units'}`;
}

/** Aligns numbers at their points. If their sizes are extreme or far apart, all get an exponent. */
function formatFloats(values: number[], precision: Precision, plus: string): string[] {
  const { round, arrayCutoff } = precision;
  const finite = values.filter(Number.isFinite);
  const sizes = finite.map(Math.abs).filter((size) => size > 0);
  const least = sizes.reduce((a, b) => Math.min(a, b), Infinity);
  const most = sizes.reduce((a, b) => Math.max(a, b), 0);
  const hasExponent = most >= arrayCutoff || least < round(1e-4) || round(most / least) > 1000;

  let digits = finite.map((value) => {
    const size = Math.abs(value);
    const [mantissa, exponent] = shortest(size, precision);
    const [whole, fraction] = hasExponent ? [mantissa[0], mantissa.slice(1)] : positional(mantissa, exponent);
    const text = fraction.length > DECIMALS ? rounded(size, DECIMALS, hasExponent) : `${whole}.${fraction}`;
    return text.replace(/0*(e.*)?$/, '');
  });
  if (hasExponent) {
    const decimals = longest(digits) - 2;
    const pairs = finite.map((value) => rounded(Math.abs(value), decimals, true).split('e'));
    const width = Math.max(2, longest(pairs.map(([, exponent]) => exponent.slice(1))));
    digits = pairs.map(
      ([mantissa, exponent]) => `${mantissa.padEnd(2, '.')}${exponentText(Number(exponent), width)}`,
    );
  }
  const halves = digits.map((text, n) => (signOf(finite[n], plus) + text).split('.'));
  const left = longest(halves.map(([whole]) => whole));
  const right = longest(halves.map(([, fraction]) => fraction));
  let next = 0;
  const texts = values.map((value) => {
    if (!Number.isFinite(value)) return signOf(value, plus) + (Number.isNaN(value) ? 'nan' : 'inf');
    const [whole, fraction] = halves[next++];
    return `${whole.padStart(left)}.${fraction.padEnd(right)}`;
  });
  const width = longest(texts);
  return texts.map((text) => text.padStart(width));
}

function formatAlone(value: number, precision: Precision): string {
  const [sign, size] = [signOf(value, ''), Math.abs(value)];
  if (!Number.isFinite(value)) return sign + (Number.isNaN(value) ? 'nan' : 'inf');
  const [mantissa, exponent] = shortest(size, precision);
  const hasExponent = size >= precision.scalarCutoff || (size > 0 && size < 1e-4);
  const parts = hasExponent ? [mantissa[0], mantissa.slice(1)] : positional(mantissa, exponent);
  return sign + parts.filter(Boolean).join('.') + (hasExponent ? exponentText(exponent, 2) : '');
}

/** The fewest digits that tell a number from its neighbours in its type, and the power of ten of the first. */
function shortest(size: number, { round }: Precision): [digits: string, exponent: number] {
  let text = size.toExponential();
  for (let decimals = 0; round !== Number && decimals < 9; decimals++) {
    text = rounded(size, decimals, true);
    if (round(Number(text)) === size) break;
  }
  const [mantissa, exponent] = text.split('e');
  return [mantissa.replace('.', ''), Number(exponent)];
}

function positional(digits: string, exponent: number): [whole: string, fraction: string] {
  if (exponent < 0) return ['0', '0'.repeat(-exponent - 1) + digits];
  return [digits.slice(0, exponent + 1).padEnd(exponent + 1, '0'), digits.slice(exponent + 1)];
}

/** As `toFixed` or `toExponential`, but an exact half goes to the even digit. */
function rounded(size: number, decimals: number, hasExponent: boolean): string {
  const write = (count: number): string => (hasExponent ? size.toExponential(count) : size.toFixed(count));
  const [, kept, exponent = ''] = /^(.*[02468])\.?50{40}(e.*)?$/.exec(write(decimals + 41)) ?? [];
  return kept === undefined ? write(decimals) : kept + exponent;
}

function exponentText(exponent: number, width: number): string {
  return `e${exponent < 0 ? '-' : '+'}${String(Math.abs(exponent)).padStart(width, '0')}`;
}

function signOf(value: number, plus: string): string {
  return value < 0 || Object.is(value, -0) ? '-' : plus;
}

function longest(texts: string[]): number {
  return texts.reduce((width, { length }) => Math.max(width, length), 0);
}

/** Adding a number whose last bit is worth one step of float16 makes the processor do the rounding. */
function roundToHalf(size: number): number {
  const shift = 2 ** (Math.max(Math.floor(Math.log2(size)), -14) + 42);
  return size + shift - shift;
}

/** `[15m]` is a step of 15, and the place of minutes in {@link TIME_UNITS}. */
function unitOf(dtype: string): { step: bigint; unit: number } {
  const [, step, unit] = /\[(\d*)(\w+)\]/.exec(dtype) ?? [];
  return { step: BigInt(step || 1), unit: TIME_UNITS.indexOf(unit) };
}

/** ISO 8601, down to the type's unit. */
function formatDate(value: bigint, dtype: string): string {
  const { step, unit } = unitOf(dtype);
  const count = value * step;
  const pad = (number: bigint, width: number): string =>
    number < 0 ? `-${String(-number).padStart(width - 1, '0')}` : String(number).padStart(width, '0');
  if (unit <= 0) return pad(1970n + count, 4);
  if (unit === 1) {
    const [years, month] = divide(count, 12n);
    return `${pad(1970n + years, 4)}-${pad(month + 1n, 2)}`;
  }
  const decimals = 3 * Math.max(0, unit - 6);
  const [seconds, fraction] = divide(
    count * ([604_800n, 86_400n, 3600n, 60n][unit - 2] ?? 1n),
    10n ** BigInt(decimals),
  );
  // The calendar repeats every 400 years, which brings any date within the range of Date.
  const [eras, rest] = divide(seconds, DAYS_IN_400_YEARS * 86_400n);
  const iso = new Date(Number(rest) * 1000).toISOString();
  const afterYear = iso.slice(4, [10, 10, 13, 16][unit - 2] ?? 19);
  return (
    pad(BigInt(iso.slice(0, 4)) + 400n * eras, 4) +
    afterYear +
    (decimals ? `.${pad(fraction, decimals)}` : '')
  );
}

/** Rounds down, so that the remainder is never negative. */
function divide(dividend: bigint, divisor: bigint): [quotient: bigint, remainder: bigint] {
  const remainder = ((dividend % divisor) + divisor) % divisor;
  return [(dividend - remainder) / divisor, remainder];
}
