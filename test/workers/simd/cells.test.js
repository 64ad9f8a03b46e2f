import assert from 'node:assert/strict';
import { test } from 'node:test';
import { cellBytes, reducedDtype } from '../../../dist/src/messages/loop.js';
import { finishCells, mergeCells, startCells } from '../../../dist/workers/simd/cells.js';
import { CompiledLoop } from '../../../dist/workers/simd/loop.js';
import { Random } from '../../tensor/random-values.js';
import { assertAgrees, evaluate, REDUCTIONS, sizeOf, upTo } from '../../tensor/reference.js';
import { DTYPES, isFloat } from '../../tensor/reference-numbers.js';
import { get, put, reserve } from './rig.js';

const random = new Random(2);

/** Reduces the lower rows of a matrix, then the upper ones into other cells, and merges the two. */
function reduce(op, array, { axis, skipNaN = false, ddof }, isComputed = false) {
  const { dtype } = array;
  const [rows, columns] = array.shape;
  const reduction = { op, dtype, skipNaN };
  const steps = [
    { op: 'input', dtype, input: 0 },
    { op: 'astype', dtype, args: [0] },
  ];
  const loop = new CompiledLoop({
    steps,
    outputs: [],
    reductions: [{ ...reduction, step: isComputed ? 1 : 0 }],
  });
  const shape = array.shape.map((length, n) => (axis.includes(n) ? 1 : length));
  const count = sizeOf(shape);
  const strides = { rowStride: axis.includes(0) ? 0 : shape[1], columnStride: axis.includes(1) ? 0 : 1 };
  const perRow = axis.includes(0) ? columns / shape[1] : 0;
  const cut = random.between(0, rows);
  const [lower, upper] = [
    [cut, rows],
    [0, cut],
  ].map(([top, bottom]) => {
    const cells = reserve(count * cellBytes(reduction));
    startCells(reduction, cells, count);
    const places = {
      cells: { start: cells + top * strides.rowStride * cellBytes(reduction), ...strides },
      positions: { start: top * perRow, rowStride: perRow, columnStride: 1 - strides.columnStride },
    };
    const inputs = [put({ ...array, values: array.values.slice(top * columns, bottom * columns) })];
    loop.run({ rows: bottom - top, columns, inputs, outputs: [], reductions: [places] });
    return cells;
  });
  mergeCells(reduction, lower, upper, count);
  const output = reserve(8 * count);
  finishCells(reduction, lower, count, output, ddof);
  return get(reducedDtype(op, dtype), shape, output);
}

function check(op, array, options, isComputed) {
  const expected = evaluate(op, [array], { ...options, keepdims: true });
  assertAgrees(reduce(op, array, options, isComputed), expected, { op, array, options });
}

test('each reduction of each type agrees with the reference, along either axis, both or neither', () => {
  for (const dtype of DTYPES) {
    for (const op of REDUCTIONS) {
      for (const axis of [[0], [1], [0, 1], []]) {
        const array = random.array(
          dtype,
          random.pick([
            [1, 1],
            [3, 5],
            [2, 261],
            [37, 9],
            [270, 1],
          ]),
        );
        const skipNaN = isFloat(dtype) && !/any|all|arg/.test(op) && random.chance(0.5);
        check(op, array, { axis, skipNaN, ddof: random.between(0, 1) }, random.chance(0.5));
      }
    }
  }
});

test('a block of several tiles is reduced whole', () => {
  const array = random.array('float32', [41, 530], 0);
  for (const op of ['std', 'argmax']) for (const axis of [[0], [1], [0, 1]]) check(op, array, { axis }, true);
});

test('the first NaN is the extreme, unless NaN is skipped', () => {
  const array = { dtype: 'float32', shape: [2, 3], values: [Number.NaN, 5, 1, Number.NaN, Number.NaN, 1] };
  assert.deepEqual(reduce('argmin', array, { axis: [0] }).values, [0n, 1n, 0n]);
  assert.deepEqual(reduce('argmin', array, { axis: [1], skipNaN: true }).values, [2n, 2n]);
  assert.throws(() => reduce('argmax', array, { axis: [0], skipNaN: true }), /every value is NaN/);
});

test('sums that cancel, and a small spread far from zero, keep their digits', () => {
  const line = (values) => ({ dtype: 'float64', shape: [values.length, 1], values });
  assert.deepEqual(
    reduce('sum', line(upTo(3000).map((n) => [1e17, 1, -1e17][n % 3])), { axis: [0] }).values,
    [1000],
  );
  const [variance] = reduce('var', line(upTo(5001).map((n) => 4e15 + n)), { axis: [0] }).values;
  assert.ok(Math.abs(variance / ((5001 ** 2 - 1) / 12) - 1) < 1e-15, String(variance));
  assert.deepEqual(reduce('std', line(Array(5000).fill(0.1)), { axis: [0] }).values, [0]);
});
