import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { after, test } from 'node:test';
import fc from 'fast-check';
import { disk, WorkerPool } from 'serialized-element-arrays';
import { closing, contentsOf, upTo } from '../support/arrays.js';
import { scratchFolder } from '../support/scratch.js';

const pool = new WorkerPool({ threads: 2 });
after(() => pool.close());

const OPERATORS = {
  add: (a, b) => a + b,
  subtract: (a, b) => a - b,
  multiply: (a, b) => a * b,
  divide: (a, b) => a / b,
};
const TYPES = [Float32Array, Float64Array, Int8Array, Uint8ClampedArray, Uint32Array, BigInt64Array];

const filled = (Type, numbers) => Type.from(numbers, Type === BigInt64Array ? BigInt : Number);
const block = (numbers, shape, fields) => ({ data: Float64Array.from(numbers), shape, ...fields });

/** Applies an operator to one pair of elements. */
async function apply(t, left, name, right) {
  const array = await closing(t, disk([left], { pool }));
  return (await array.lazy()[name]([right]).toArray())[0];
}

test('Float32 stays Float32 with itself or a number, and every other mix is Float64', async (t) => {
  const [left, right] = [
    [100, 127, 3, 1, 90, 7, 64],
    [100, 2, 7, 0, 110, 9, 3],
  ];
  const kinds = [...TYPES, Number];
  const elementsOf = (numbers) => kinds.map((Type) => (Type === Number ? numbers[0] : filled(Type, numbers)));
  const column = await closing(t, disk(elementsOf(left), { shape: [kinds.length, 1], pool }));
  const row = await closing(t, disk(elementsOf(right), { pool }));
  for (const [name, operate] of Object.entries(OPERATORS)) {
    const wanted = kinds.flatMap((A) =>
      kinds.map((B) => {
        if (A === Number && B === Number) return operate(left[0], right[0]);
        const Result = [A, B].every((Type) => Type === Float32Array || Type === Number)
          ? Float32Array
          : Float64Array;
        return Result.from(left, (_, n) => operate(left[A === Number ? 0 : n], right[B === Number ? 0 : n]));
      }),
    );
    assert.deepEqual(await contentsOf(column[name](row)), wanted, name);
  }
  assert.deepEqual([await column.toArray(), await row.toArray()], [elementsOf(left), elementsOf(right)]);
});

test('every length is computed to its last number', async (t) => {
  const array = await closing(
    t,
    disk(
      upTo(10).map((n) => Float64Array.from(upTo(n))),
      { pool },
    ),
  );
  assert.deepEqual(
    await array.lazy().add(1).toArray(),
    upTo(10).map((n) => Float64Array.from(upTo(n), (x) => x + 1)),
  );
});

test('shapes broadcast as in NumPy, for a stored and a plain operand', async (t) => {
  const numbers = await closing(t, disk(upTo(27), { pool }));
  const lengthOf = (shape) => shape.reduce((a, b) => a * b, 1);
  const counting = (shape) => numbers.slice(0, lengthOf(shape)).reshape(shape);
  const nest = ([length, ...rest], first = 0) =>
    length === undefined ? first : upTo(length).map((n) => nest(rest, first + n * lengthOf(rest)));
  const pad = (shape, ndim) => [...Array(ndim - shape.length).fill(1), ...shape];
  const subtract = (a, b) =>
    Array.isArray(a)
      ? upTo(Math.max(a.length, b.length)).map((n) => subtract(a[n % a.length], b[n % b.length]))
      : a - b;
  const shapes = fc.array(fc.integer({ min: 1, max: 3 }), { maxLength: 3 });
  const property = fc.asyncProperty(shapes, shapes, fc.boolean(), async (one, other, isPlain) => {
    const [a, b] = [one, other].map((shape) => pad(shape, Math.max(one.length, other.length)));
    const operand = isPlain ? nest(other) : counting(other);
    if (a.some((n, axis) => n !== b[axis] && n > 1 && b[axis] > 1)) {
      await assert.rejects(counting(one).subtract(operand), { code: 'ERR_SHAPE', message: /broadcast/ });
      return;
    }
    const difference = counting(one).lazy().subtract(operand);
    assert.deepEqual(
      difference.shape,
      a.map((n, axis) => Math.max(n, b[axis])),
    );
    assert.deepEqual(await difference.toArray(), [subtract(nest(a), nest(b))].flat(3));
  });
  await fc.assert(property, { seed: 4, numRuns: 100 });
});

test('fused stages read each operand once, write once, and keep their own indices', async (t) => {
  const [a, b] = await Promise.all(
    [
      [1, 2],
      [10, 20],
    ].map((values) => closing(t, disk(values, { pool }))),
  );
  const before = pool.stats;
  const result = await closing(
    t,
    a
      .lazy()
      .add(b)
      .multiply(2)
      .map((n) => n + 1)
      .divide([1, 5])
      .toDisk(),
  );
  assert.deepEqual([pool.stats.reads - before.reads, pool.stats.writes - before.writes], [4, 2]);
  assert.deepEqual(await result.toArray(), [23, 9]);
  const widened = a
    .lazy()
    .add([100, 200])
    .map((n, index) => n + index)
    .multiply([[1], [-1]]);
  assert.deepEqual(await widened.toArray(), [101, 203, -101, -203]);
});

test('a hole on either side is a hole, and an empty axis stays empty', async (t) => {
  const a = await closing(t, disk([1, 2, 3], { pool }));
  await a.delete(0);
  assert.deepEqual(Object.entries(await contentsOf(a.add(a.select([{ step: -1 }])))), [['1', 4]]);
  assert.deepEqual(
    a
      .slice(0, 0)
      .lazy()
      .add([[1], [2]]).shape,
    [2, 0],
  );
});

test('one element serves for all, and is captured at the call', async (t) => {
  const array = await closing(
    t,
    disk(
      upTo(40).map((n) => Float64Array.of(n, n)),
      { pool },
    ),
  );
  const operand = Float64Array.of(1, 2);
  const sum = array.add(operand);
  operand.fill(0);
  assert.deepEqual(
    await contentsOf(sum),
    upTo(40).map((n) => Float64Array.of(n + 1, n + 2)),
  );
});

test('blocks keep their shape and fields, and their dtype follows the data', async (t) => {
  const integers = { dtype: 'int16', shape: [1, 2], data: Int16Array.of(1, 2), label: 'x' };
  assert.deepEqual(
    await apply(t, integers, 'add', integers),
    block([2, 4], [1, 2], { dtype: 'float64', label: 'x' }),
  );
  assert.deepEqual(await apply(t, 1, 'divide', block([2, 4], [2, 1])), block([0.5, 0.25], [2, 1]));
  const complex = (numbers) => block(numbers, [1], { dtype: 'complex128' });
  assert.deepEqual(await apply(t, complex([1, 2]), 'multiply', 3), complex([3, 6]));
  await assert.rejects(apply(t, complex([1, 2]), 'multiply', complex([1, 2])), {
    code: 'ERR_UNSUPPORTED_VALUE',
  });
});

test('sum adds the elements to each other, with no wrapping', async (t) => {
  const bytes = await closing(
    t,
    disk(
      upTo(5).map(() => Uint8Array.of(200, 1)),
      { pool },
    ),
  );
  assert.deepEqual(await bytes.sum(), Float64Array.of(1000, 5));
  assert.deepEqual(await bytes.slice(0, 1).sum(), Float64Array.of(200, 1));
  await assert.rejects(bytes.slice(0, 0).sum(), { code: 'ERR_UNASSIGNED' });
  const matrices = await closing(
    t,
    disk(
      upTo(3).map((n) => block([n, 1], [2, 1])),
      { pool },
    ),
  );
  assert.deepEqual(await matrices.sum(), block([3, 3], [2, 1]));
});

test('what does not fit is refused, and leaves no store behind', async (t) => {
  const path = scratchFolder(t);
  const array = await closing(
    t,
    disk([block([1, 2], [1, 2]), Float64Array.of(1, 2, 3), 'text'], { path, pool }),
  );
  await assert.rejects(array.slice(0, 2).add(Float64Array.of(1, 2)), { code: 'ERR_SHAPE', index: 1 });
  await assert.rejects(array.slice(0, 1).add(block([1, 2], [2, 1])), { code: 'ERR_SHAPE' });
  await assert.rejects(array.slice(0, 2).sum(), { code: 'ERR_SHAPE' });
  await assert.rejects(array.add([[1], [1, 2]]), { code: 'ERR_SHAPE', message: /rectangular/ });
  await assert.rejects(array.add(1), { code: 'ERR_UNSUPPORTED_VALUE', index: 2 });
  for (const operand of [undefined, '1', 1n, [null], array.lazy(), Promise.resolve(array)]) {
    await assert.rejects(array.add(operand), { code: 'ERR_INVALID_ARGUMENT', message: /operand/ });
  }
  assert.equal(readdirSync(path).length, 1);
});

test("a later stage that changes its input leaves the operand's fields alone", async (t) => {
  const array = await closing(t, disk([1, 2, 3, 4], { pool }));
  const shapes = await array
    .lazy()
    .multiply({ data: new Float64Array(6), shape: [2, 3] })
    .map((block) => block.shape.reverse().join())
    .toArray();
  assert.deepEqual(shapes, Array(4).fill('3,2'));
});
