import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { isDeepStrictEqual } from 'node:util';
import { WorkerPool } from 'serialized-element-arrays';
import { runProgram } from '../../support/program.js';
import { sharedPool, upTo } from '../../support/shared-pool.js';

const { pool, store } = sharedPool({ threads: 2 });

/** More than one block of either type, and no whole number of them. */
const LENGTH = 140_001;

/** Numbers of such different sizes that any other order of adding changes the sum. */
function numbers(Type, seed) {
  const data = new Type(LENGTH);
  for (let n = LENGTH - 1; n >= 0; n -= 97) data[n] = Math.sin(seed + n) * 10 ** ((seed + n) % 9);
  return data;
}

/** A stage makes the workers read whole elements. */
const wholes = (array) => array.lazy().filter(() => true);
const sumOfWholes = (array) => wholes(array).sum();

test('a sum of large elements has the same bits as one of whole values, and reads each once', async (t) => {
  const single = new WorkerPool({ threads: 1 });
  t.after(() => single.close());
  for (const Type of [Float64Array, Float32Array]) {
    const array = await store(upTo(37).map((seed) => numbers(Type, seed)));
    for (const holes of [[], [0, 5, 6, 7, 16, 31]]) {
      for (const index of holes) await array.delete(index);
      for (const view of [array, array.select([{ start: 1, step: 2 }])]) {
        const expected = await sumOfWholes(view);
        const { reads } = pool.stats;
        assert.deepEqual(await view.sum(), expected);
        assert.equal(pool.stats.reads - reads, view.assignedCount);
        assert.deepEqual(await view.sum({ pool: single }), expected);
      }
    }
  }
});

test('blocks keep the fields of the first, and unlike elements are added or refused as ever', async () => {
  const block = (n, fields) => ({ data: numbers(Float64Array, n), shape: [1, LENGTH], label: n, ...fields });
  const withSecond = (second, first = block(0)) => store([first, second, ...upTo(6).map((n) => block(n))]);
  const pairs = [
    [block(1)],
    [block(1, { dtype: 'float64' }), block(0, { dtype: 'other' })],
    [block(1, { data: numbers(Float32Array, 1) })],
    [block(1, { data: new BigInt64Array(LENGTH).fill(3n) })],
    [block(1, { mask: Uint8Array.of(1) })],
    [block(1, { note: 'x'.repeat(600_000) })],
    [numbers(Float64Array, 1)],
    [block(1), numbers(Float64Array, 0)],
    [7],
  ];
  for (const pair of pairs) {
    const array = await withSecond(...pair);
    assert.deepEqual(await array.sum(), await sumOfWholes(array));
  }
  await assert.rejects((await withSecond(block(1, { shape: [LENGTH, 1] }))).sum(), { code: 'ERR_SHAPE' });
  await assert.rejects((await withSecond(block(1, { dtype: 'timedelta64[s]' }))).sum(), {
    code: 'ERR_UNSUPPORTED_VALUE',
  });
});

test('a damaged addend is named, and no file stays open', {
  skip: process.platform !== 'linux',
}, async () => {
  const array = await store(upTo(8).map((seed) => numbers(Float64Array, seed)));
  await array.sum();
  const open = readdirSync('/proc/self/fd').length;
  const bytes = readFileSync(array.filename(2));
  bytes[700_000] ^= 1;
  writeFileSync(array.filename(2), bytes);
  await assert.rejects(array.sum(), { code: 'ERR_CORRUPT', index: 2 });
  assert.equal(readdirSync('/proc/self/fd').length, open);
});

test('a sum of large elements works without WebAssembly', async () => {
  const { stdout, stderr } = await runProgram(
    `const array = await sea.disk([1, 2, 3, 4].map((n) => new Float64Array(${LENGTH}).fill(n)));
    const sum = await array.sum({ pool: new sea.WorkerPool({ threads: 1 }) });
    console.log(typeof WebAssembly, ...new Set(sum));`,
    { flags: ['--jitless'] },
  );
  assert.equal(stdout, 'undefined 10\n', stderr);
});

const bitsOf = (value) => {
  const data = value.data ?? value;
  return {
    ...(value.data && value),
    data: Buffer.from(data.buffer).toString('latin1'),
    type: data.constructor,
  };
};

test('arithmetic on large elements has the same bits as on whole values', async () => {
  const block = (data, fields) => ({ data, shape: [LENGTH, 1], ...fields });
  const special = (Type) => numbers(Type, 3).fill(-0, 1, 5).fill(Infinity, 5, 9).fill(1e-42, 9, 13);
  const [left, right] = await Promise.all(
    [0, 1].map((side) =>
      store([
        numbers(Float64Array, side).fill(-0, 0, 1),
        special(Float32Array).fill(side + 0.5, 0, 9),
        block(special(Float64Array).reverse(), { label: side, dtype: 'float64' }),
        block(numbers(Float32Array, side), { label: side }),
        side ? numbers(Float32Array, 1) : numbers(Float64Array, 1),
        side ? block(numbers(Float64Array, 1)) : numbers(Float64Array, 1),
        Float32Array.of(side + 1),
      ]),
    ),
  );
  const chains = [
    (a) => a.add(right),
    (a) => a.subtract(0.1),
    (a) => a.multiply(right).subtract(left).divide(0.7).multiply(-0),
  ];
  for (const chain of chains) {
    const [streamed, expected] = [await chain(left.lazy()).toDisk(), await chain(wholes(left)).toDisk()];
    for (const index of upTo(left.length)) {
      const [a, b] = [await streamed.get(index), await expected.get(index)].map(bitsOf);
      assert.ok(isDeepStrictEqual(a, b), `${chain}, element ${index}`);
    }
    await Promise.all([streamed.close(), expected.close()]);
  }
});

test('arithmetic in place keeps the old value when an operand turns out to be damaged', async () => {
  const [a, b] = await Promise.all([0, 1].map((seed) => store([numbers(Float64Array, seed)])));
  const { reads } = pool.stats;
  await a.multiply(2, { into: a });
  assert.equal(pool.stats.reads - reads, 1);
  const bytes = readFileSync(b.filename(0));
  bytes[1_100_000] ^= 1;
  writeFileSync(b.filename(0), bytes);
  const files = readdirSync(a.pathname);
  await assert.rejects(a.add(b, { into: a }), { code: 'ERR_CORRUPT', index: 0, path: b.filename(0) });
  assert.deepEqual(
    await a.get(0),
    numbers(Float64Array, 0).map((x) => 2 * x),
  );
  assert.deepEqual(readdirSync(a.pathname), files);
});
