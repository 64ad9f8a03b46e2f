// A slow, obvious evaluator of every tensor operation. It is the oracle for the library, and NumPy is its own.
// An array is { dtype, shape, values }. A result may have `slack`: how far from each value an answer may be.
import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import {
  BINARY,
  bitsOf,
  COMPARISONS,
  cast,
  INEXACT,
  isFloat,
  isSigned,
  TERNARY,
  UNARY,
  ulp,
} from './reference-numbers.js';

export const isArray = (operand) => typeof operand === 'object';
export const sizeOf = (shape) => shape.reduce((size, length) => size * length, 1);
export const upTo = (length) => Array.from({ length }, (_, n) => n);

/** Every index of a shape, in row-major order. */
const indicesOf = (shape) =>
  shape.reduce((indices, length) => indices.flatMap((index) => upTo(length).map((n) => [...index, n])), [[]]);

/** The value at an index, with broadcasting. */
const at = ({ shape, values }, index) =>
  values[
    shape.reduce(
      (flat, length, axis) => flat * length + (length === 1 ? 0 : index.at(axis - shape.length)),
      0,
    )
  ];

const build = (dtype, shape, valueAt) => ({ dtype, shape, values: indicesOf(shape).map(valueAt) });
const axisOf = (axis, { length }) => (axis < 0 ? axis + length : axis);

function refuseIf(condition, reason) {
  if (condition) throw new RangeError(reason);
}

function broadcast(shapes) {
  const ndim = Math.max(...shapes.map(({ length }) => length));
  return upTo(ndim).map((axis) => {
    const lengths = new Set(
      shapes.map((shape) => shape.at(axis - ndim) ?? 1).filter((length) => length !== 1),
    );
    refuseIf(lengths.size > 1, 'shapes that do not broadcast');
    return [...lengths, 1][0];
  });
}

function promote(a, b) {
  if (a === b || b === 'bool') return a;
  if (a === 'bool' || (isFloat(b) && !isFloat(a))) return promote(b, a);
  if (isFloat(a) && isFloat(b)) return `float${Math.max(32, bitsOf(a), bitsOf(b))}`;
  if (isFloat(a)) return bitsOf(b) < bitsOf(a) ? a : `float${Math.min(64, 2 * bitsOf(b))}`;
  if (isSigned(a) === isSigned(b)) return bitsOf(a) > bitsOf(b) ? a : b;
  const bits = Math.max(...[a, b].map((dtype) => bitsOf(dtype) * (isSigned(dtype) ? 1 : 2)));
  return bits > 64 ? 'float64' : `int${bits}`;
}

function resultType(operands) {
  // Floats first: int8, uint8 and float16 meet in float16, though the first two alone meet in int16.
  const dtypes = operands.filter(isArray).map(({ dtype }) => dtype);
  const dtype = [...dtypes.filter(isFloat), ...dtypes].reduce(promote, 'bool');
  const numbers = operands.filter((operand) => typeof operand === 'number');
  if (isFloat(dtype) || numbers.length === 0) return dtype;
  return numbers.every(Number.isInteger) ? (dtype === 'bool' ? 'int64' : dtype) : 'float64';
}

/** The type that an operation works in. `undefined` stands for integers of any size. */
function workingType(op, operands) {
  const dtype = resultType(op === 'where' ? operands.slice(1) : operands);
  if (op.startsWith('logical')) return 'bool';
  if (op in COMPARISONS)
    return operands.some((operand) => isFloat(resultType([operand]))) ? dtype : undefined;
  if (isFloat(dtype)) return dtype;
  if (op === 'divide') return 'float64';
  if (op === 'sqrt' || (op !== 'pow' && INEXACT.includes(op))) return promote(dtype, 'float16');
  if (dtype !== 'bool') return dtype;
  refuseIf(['subtract', 'negative', 'sign'].includes(op), `${op} of bool`);
  return { round: 'float16', floorDivide: 'int8', remainder: 'int8', pow: 'int8' }[op] ?? dtype;
}

function numberByNumber(op, operands) {
  const working = workingType(op, operands);
  const arrays = operands.map((operand, n) => {
    const dtype = op === 'where' && n === 0 ? 'bool' : working;
    const convert = (x) => (dtype ? cast(dtype, x) : BigInt(x));
    if (isArray(operand)) return { ...operand, values: operand.values.map(convert) };
    if (!dtype || dtype === 'bool' || isFloat(dtype)) return { shape: [], values: [convert(operand)] };
    const isIdleBound = op === 'clip' && (n === 1 ? operand < 0 : operand > 0);
    refuseIf(convert(operand) !== BigInt(operand) && !isIdleBound, 'a number out of range');
    refuseIf(op === 'pow' && n === 1 && operand < 0, 'a negative integer power');
    return { shape: [], values: [BigInt(operand)] };
  });
  const dtype = op in COMPARISONS || op.startsWith('is') ? 'bool' : working;
  const compute = op === 'pow' && operands[1] === 0.5 ? Math.sqrt : (UNARY[op] ?? BINARY[op] ?? TERNARY[op]);
  const result = build(dtype, broadcast(arrays.map(({ shape }) => shape)), (index) =>
    cast(dtype, compute(...arrays.map((array) => at(array, index)), working)),
  );
  if (!isFloat(dtype)) return result;
  // NumPy leaves open which of two zeros is the lesser.
  if (['minimum', 'maximum', 'clip'].includes(op)) return { ...result, slack: result.values.map(() => 0) };
  return INEXACT.includes(op) ? { ...result, slack: result.values.map((x) => 2 * ulp(dtype, x)) } : result;
}

/** A sum of doubles that is right to the last bit or so. */
function accurateSum(numbers) {
  let [sum, lost] = [0, 0];
  for (const x of numbers) {
    lost += Math.abs(sum) > Math.abs(x) ? sum - (sum + x) + x : x - (sum + x) + sum;
    sum += x;
  }
  return Number.isFinite(sum) ? sum + lost : sum;
}

/** The result for one line, and for floats how far rounding in doubles may move it. */
function reduceLine(op, line, dtype, { skipNaN, ddof = 0 }) {
  const kept = skipNaN ? line.filter((x) => !Number.isNaN(x)) : line;
  if (op === 'any') return [line.some((x) => Number(x) !== 0)];
  if (op === 'all') return [line.every((x) => Number(x) !== 0)];
  if (/min|max/.test(op)) {
    const best =
      kept.length > 0 ? kept.reduce(op.endsWith('min') ? BINARY.minimum : BINARY.maximum) : Number.NaN;
    if (!op.startsWith('arg')) return [best, 0];
    refuseIf(kept.length === 0, 'only NaN');
    return [line.findIndex((x) => x === best || Object.is(x, best))];
  }
  if (!isFloat(dtype)) return [op === 'sum' ? line.reduce(BINARY.add, 0n) : line.reduce(BINARY.multiply, 1n)];
  const numbers = kept.map(Number);
  const count = numbers.length;
  if (op === 'prod') {
    const product = numbers.reduce(BINARY.multiply, 1);
    const range = accurateSum(numbers.map((x) => Math.abs(Math.log2(Math.abs(x)))).filter(Number.isFinite));
    return [product, range > 1000 ? Infinity : count * Math.abs(product) * 2 ** -52];
  }
  const scale = accurateSum(numbers.map(Math.abs).filter(Number.isFinite));
  const sum = accurateSum(numbers);
  // Whether a sum of huge numbers overflows depends on their order.
  const slack = scale < Infinity ? scale * 2 ** -50 : Infinity;
  if (op === 'sum') return [sum, slack];
  if (op === 'mean') return [sum / count, count && slack / count];
  if (skipNaN && count <= ddof) return [Number.NaN, 0];
  const distances = numbers.map((x) => x - sum / count);
  const offset = accurateSum(distances) / count;
  const variance = accurateSum(distances.map((x) => (x - offset) ** 2)) / Math.max(0, count - ddof);
  const value = op === 'std' ? Math.sqrt(variance) : variance;
  const isOutOfRange = scale > 1e150 || (scale > 0 && variance < 1e-290 && distances.some(Boolean));
  return [value, isOutOfRange ? Infinity : value * 2 ** -48];
}

function reduce(op, array, options) {
  const { shape } = array;
  const axes = [options.axis ?? upTo(shape.length)].flat().map((axis) => axisOf(axis, shape));
  const inner = shape.map((length, axis) => (axes.includes(axis) ? length : 1));
  const outer = shape.map((length, axis) => (axes.includes(axis) ? 1 : length));
  refuseIf(/min|max/.test(op) && sizeOf(inner) === 0, 'no values');
  const total = isFloat(array.dtype) ? array.dtype : array.dtype.startsWith('u') ? 'uint64' : 'int64';
  const moment = isFloat(array.dtype) ? array.dtype : 'float64';
  const dtypes = {
    sum: total,
    prod: total,
    mean: moment,
    var: moment,
    std: moment,
    any: 'bool',
    all: 'bool',
  };
  const dtype = dtypes[op] ?? (op.startsWith('arg') ? 'int64' : array.dtype);
  const steps = indicesOf(inner);
  const lines = indicesOf(outer).map((corner) => {
    const line = steps.map((step) =>
      at(
        array,
        step.map((n, axis) => n + corner[axis]),
      ),
    );
    return reduceLine(op, line, dtype, options);
  });
  const values = lines.map(([value]) => cast(dtype, value));
  const rounding = (n) => (/min|max/.test(op) ? 0 : ulp(dtype, values[n]));
  return {
    dtype,
    shape: options.keepdims ? outer : shape.filter((_, axis) => !axes.includes(axis)),
    values,
    slack: isFloat(dtype)
      ? lines.map(([, slack], n) => (slack === Infinity ? slack : slack + rounding(n)))
      : undefined,
  };
}

/** The positions that a Python slice takes. */
function sliced(length, { start, end, step = 1 }) {
  const [least, greatest] = step > 0 ? [0, length] : [-1, length - 1];
  const bound = (n, absent) =>
    n === undefined ? absent : Math.min(greatest, Math.max(least, n < 0 ? n + length : n));
  const [from, to] =
    step > 0 ? [bound(start, least), bound(end, greatest)] : [bound(start, greatest), bound(end, least)];
  return upTo(Math.max(0, Math.ceil((to - from) / step))).map((n) => from + n * step);
}

/** Takes a list of positions, or one position, on each axis. */
function pick(array, picks) {
  const lists = picks.map((positions, axis) =>
    [positions].flat().map((n) => (n < 0 ? n + array.shape[axis] : n)),
  );
  const { values } = build(
    array.dtype,
    lists.map(({ length }) => length),
    (index) =>
      at(
        array,
        index.map((n, axis) => lists[axis][n]),
      ),
  );
  return { dtype: array.dtype, shape: picks.filter(Array.isArray).map(({ length }) => length), values };
}

/** Sums of products. `pairsAt` gives the factors for an index of the result. */
function products(a, b, shape, pairsAt) {
  const dtype = promote(a.dtype, b.dtype);
  const terms = indicesOf(shape).map((index) =>
    pairsAt(index).map(([x, y]) => cast(dtype, x) * cast(dtype, y)),
  );
  if (!isFloat(dtype))
    return { dtype, shape, values: terms.map((line) => cast(dtype, line.reduce(BINARY.add, 0n))) };
  const working = dtype === 'float64' ? dtype : 'float32';
  const values = terms.map((line) => cast(dtype, accurateSum(line)));
  const slack = terms.map((line, n) => {
    const scale = cast(working, accurateSum(line.map(Math.abs).filter(Number.isFinite)));
    return scale < Infinity ? (line.length + 1) * ulp(working, scale) + ulp(dtype, values[n]) : Infinity;
  });
  return { dtype, shape, values, slack };
}

function concat(arrays, { axis: given = 0 }) {
  const dtype = resultType(arrays);
  const axis = axisOf(given, arrays[0].shape);
  const owners = arrays.flatMap((array) => upTo(array.shape[axis]).map((n) => [array, n]));
  return build(dtype, arrays[0].shape.with(axis, owners.length), (index) => {
    const [array, n] = owners[index[axis]];
    return cast(dtype, at(array, index.with(axis, n)));
  });
}

function topk([array], { k, axis: given = -1, largest = true, part }) {
  const axis = axisOf(given, array.shape);
  const rank = (a, b) => (a < b ? -1 : a > b ? 1 : Number.isNaN(a) - Number.isNaN(b));
  return build(part === 'values' ? array.dtype : 'int64', array.shape.with(axis, k), (index) => {
    const line = upTo(array.shape[axis]).map((n) => at(array, index.with(axis, n)));
    const n = upTo(line.length).sort((m, n) => rank(line[m], line[n]) * (largest ? -1 : 1))[index[axis]];
    return part === 'values' ? line[n] : BigInt(n);
  });
}

function histogram([array], { bins, range, part }) {
  const dtype = isFloat(array.dtype) ? array.dtype : 'float64';
  const numbers = array.values.length > 0 ? array.values.map(Number) : [0, 1];
  const round = (x) => (range || array.values.length === 0 ? x : cast(dtype, x));
  let [low, high] = range ?? [numbers.reduce(BINARY.minimum), numbers.reduce(BINARY.maximum)];
  if (low === high) [low, high] = [round(low - 0.5), round(high + 0.5)];
  const step = round(round(high - low) / bins);
  const edges = upTo(bins + 1).map((n) => cast(dtype, n === bins ? high : low + round(n * step)));
  refuseIf(!edges.every((edge, n) => Number.isFinite(edge) && !(edge <= edges[n - 1])), 'no such bins');
  if (part === 'edges') return { dtype, shape: [bins + 1], values: edges, slack: edges.map(() => 0) };
  return build('int64', [bins], ([n]) => {
    const isInside = (x) => x >= edges[n] && (x < edges[n + 1] || (n === bins - 1 && x === edges[bins]));
    return BigInt(array.values.map(Number).filter(isInside).length);
  });
}

/** Each number becomes the sum of the two that are `overlap` before and after it on every axis. */
function mapChunks([array], { overlap, boundary }) {
  const padded = (index) => {
    const isOutside = index.some((n, axis) => n < 0 || n >= array.shape[axis]);
    if (isOutside && typeof boundary === 'number') return cast(array.dtype, boundary);
    const inside = index.map((n, axis) => {
      const length = array.shape[axis];
      if (boundary === 'wrap') return ((n % length) + length) % length;
      if (boundary !== 'reflect' || length === 1) return Math.min(length - 1, Math.max(0, n));
      const turn = Math.abs(n) % (2 * length - 2);
      return Math.min(turn, 2 * length - 2 - turn);
    });
    return at(array, inside);
  };
  return build('float64', array.shape, (index) =>
    [-1, 1]
      .map((side) => Number(padded(index.map((n, axis) => n + side * overlap[axis]))))
      .reduce(BINARY.add),
  );
}

export const REDUCTIONS = [
  'sum',
  'prod',
  'min',
  'max',
  'mean',
  'var',
  'std',
  'argmin',
  'argmax',
  'any',
  'all',
];

const OTHERS = {
  astype: ([{ shape, values }], { dtype }) => ({ dtype, shape, values: values.map((x) => cast(dtype, x)) }),
  select: ([array], { selection }) =>
    pick(
      array,
      array.shape.map((length, axis) =>
        typeof selection[axis] === 'number' ? selection[axis] : sliced(length, selection[axis] ?? {}),
      ),
    ),
  slice: (operands, { start, end }) => OTHERS.select(operands, { selection: [{ start, end }] }),
  take: ([array], { indices, axis = 0 }) => pick(array, array.shape.map(upTo).with(axis, indices)),
  reshape: ([{ dtype, values }], { shape }) => ({
    dtype,
    shape: shape.map((length) => (length < 0 ? values.length / -sizeOf(shape) : length)),
    values,
  }),
  transpose: ([array], { axes = upTo(array.shape.length).reverse() }) =>
    build(
      array.dtype,
      axes.map((axis) => array.shape[axis]),
      (index) =>
        at(
          array,
          index.map((_, axis) => index[axes.indexOf(axis)]),
        ),
    ),
  rechunk: ([{ dtype, shape, values }]) => ({ dtype, shape, values }),
  concat,
  stack(arrays, { axis = 0 }) {
    const shape = arrays[0].shape.toSpliced(axis < 0 ? axis + arrays[0].shape.length + 1 : axis, 0, 1);
    return concat(
      arrays.map((array) => ({ ...array, shape })),
      { axis },
    );
  },
  matmul([a, b]) {
    const left = a.shape.length > 1 ? a : { ...a, shape: [1, ...a.shape] };
    const right = b.shape.length > 1 ? b : { ...b, shape: [...b.shape, 1] };
    const batch = broadcast([left, right].map(({ shape }) => shape.slice(0, -2)));
    const result = products(a, b, [...batch, left.shape.at(-2), right.shape.at(-1)], (index) =>
      upTo(left.shape.at(-1)).map((k) => [at(left, index.with(-1, k)), at(right, index.with(-2, k))]),
    );
    return {
      ...result,
      shape: [...batch, ...a.shape.slice(-2, -1), ...(right === b ? b.shape.slice(-1) : [])],
    };
  },
  tensordot([a, b], { axes }) {
    const lists =
      typeof axes === 'number' ? [upTo(axes).map((n) => a.shape.length - axes + n), upTo(axes)] : axes;
    const [left, right] = [a, b].map((array, side) => {
      const free = upTo(array.shape.length).filter((axis) => !lists[side].includes(axis));
      return OTHERS.transpose([array], { axes: [...free, ...lists[side]] });
    });
    const split = a.shape.length - lists[0].length;
    const shape = [...left.shape.slice(0, split), ...right.shape.slice(0, b.shape.length - lists[1].length)];
    const steps = indicesOf(left.shape.slice(split));
    return products(a, b, shape, (index) =>
      steps.map((k) => [
        at(left, [...index.slice(0, split), ...k]),
        at(right, [...index.slice(split), ...k]),
      ]),
    );
  },
  topk,
  histogram,
  mapChunks,
};

/** Applies an operation to arrays and plain numbers. It throws a RangeError where NumPy refuses. */
export function evaluate(op, operands, options = {}) {
  if (REDUCTIONS.includes(op)) return reduce(op, operands[0], options);
  return op in OTHERS ? OTHERS[op](operands, options) : numberByNumber(op, operands);
}

/** Without slack, even the sign of a zero must agree. With infinite slack, anything does. */
export function assertAgrees(actual, expected, context) {
  const explain = (what) =>
    `${what} in ${inspect(context, { depth: 6, maxArrayLength: 12, breakLength: 160 })}`;
  const forms = [actual, expected].map(
    ({ dtype, shape, values }) => `${values.length} ${dtype} of [${shape}]`,
  );
  if (forms[0] !== forms[1]) assert.fail(explain(`${forms[0]}, not ${forms[1]},`));
  for (const [n, wanted] of expected.values.entries()) {
    const [value, slack] = [actual.values[n], expected.slack?.[n]];
    if (Object.is(value, wanted) || slack === Infinity || (slack >= 0 && Math.abs(value - wanted) <= slack))
      continue;
    assert.fail(explain(`Value ${n} is ${inspect(value)}, not ${inspect(wanted)},`));
  }
}
