import assert from 'node:assert/strict';
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ForwardingArray, SerializedElementArray } from 'serialized-element-arrays';
import { closing, drain, failingWrite } from '../support/arrays.js';
import { elementFiles, scratchFolder } from '../support/scratch.js';
import { sharedPool, sparse, upTo } from '../support/shared-pool.js';
import { watchWarnings } from '../support/store-kinds.js';

const { pool, store, create } = sharedPool();
const open = (t, { pathname }, options) =>
  closing(t, SerializedElementArray.open(pathname, { pool, ...options }));
const kept = (t) => ({ path: scratchFolder(t), name: 'kept' });

test('push counts at once, gives the index, and goes through convert', async () => {
  const array = await store([1], { convert: (x) => 10 * x });
  const wrapper = new ForwardingArray(array);
  const pushes = [array.push(2), array.push(3)];
  assert.deepEqual([array.length, array.shape, wrapper.shape, array.has(2)], [3, [3], [3], true]);
  assert.deepEqual(await Promise.all([...pushes, wrapper.get(2), array.sum()]), [1, 2, 30, 60]);
});

test('a push that is refused or fails leaves the length as it was', async () => {
  const array = await store([1]);
  await assert.rejects(array.push(Symbol()), { code: 'ERR_UNSUPPORTED_VALUE' });
  await assert.rejects(
    failingWrite((value) => array.push(value)),
    { code: 'ERR_MODIFIED_DURING_WRITE' },
  );
  assert.deepEqual([array.length, await array.push(2), await array.toArray()], [1, 1, [1, 2]]);
});

test('a set of the position of a push that fails keeps that position', async (t) => {
  const array = await create([0], kept(t));
  await Promise.allSettled([failingWrite((value) => array.push(value)), array.set(0, 'set')]);
  assert.deepEqual(await (await open(t, array, { readOnly: true })).toArray(), ['set']);
  await array.close();
});

test('a wrong shape, length or store is refused', async (t) => {
  const [grid, scalar, row] = await Promise.all([create([2, 2]), create([]), create([1], kept(t))]);
  await assert.rejects(grid.push(1), { code: 'ERR_SHAPE', message: /1-D/ });
  await assert.rejects(scalar.resize(1), { code: 'ERR_SHAPE' });
  for (const length of [-1, 1.5, '2', undefined])
    await assert.rejects(row.resize(length), { code: 'ERR_SHAPE' });
  await assert.rejects(grid.resize(2 ** 53), { code: 'ERR_LIMIT' });
  for (const bad of [undefined, [], { n: 1n }]) await assert.rejects(row.setAttributes(bad), TypeError);
  const reader = await open(t, row, { readOnly: true });
  await row.close();
  for (const [array, code] of [
    [reader, 'ERR_READ_ONLY'],
    [row, 'ERR_CLOSED'],
  ]) {
    for (const call of [array.push(1), array.resize(3), array.setAttributes({})])
      await assert.rejects(call, { code });
    assert.deepEqual(array.shape, [1]);
  }
});

test('resize adds holes, deletes what it cuts off, and touches no other element', async (t) => {
  const grid = await store(upTo(6), { shape: [3, 2], ...kept(t) });
  const { mtimeMs, ino } = statSync(grid.filename(1));
  const resized = [grid.resize(1), grid.resize(4)];
  assert.deepEqual([grid.shape, grid.assignedCount], [[4, 2], 2]);
  await Promise.all([...resized, grid.set([3, 1], 'last')]);
  assert.deepEqual([statSync(grid.filename(1)).mtimeMs, statSync(grid.filename(1)).ino], [mtimeMs, ino]);
  assert.equal(elementFiles(grid.pathname).length, 3);
  await grid.close();
  assert.deepEqual(JSON.parse(readFileSync(join(grid.pathname, 'store.json'))).shape, [4, 2]);
  assert.deepEqual(await (await open(t, grid)).toArray(), sparse(8, { 0: 0, 1: 1, 7: 'last' }));
});

test('a view and a pipeline keep their shape, and can not write past the end', async () => {
  const array = await store([1, 2, 3]);
  const [view, flat, pipeline] = [array.slice(1), array.reshape([3]), array.lazy().add(1)];
  await array.push(4);
  assert.deepEqual(
    [await view.toArray(), await flat.sum(), await pipeline.toArray()],
    [[2, 3], 6, [2, 3, 4]],
  );
  const [earlier] = await Promise.all([view.sum(), array.resize(2)]);
  assert.deepEqual([earlier, await view.toArray()], [5, sparse(2, { 0: 2 })]);
  await assert.rejects(view.set(1, 0), { code: 'ERR_OUT_OF_BOUNDS', index: 1, message: /resized/ });
  await assert.rejects(
    SerializedElementArray.generate([2], () => 0, { into: view }),
    { code: 'ERR_OUT_OF_BOUNDS' },
  );
  assert.equal(array.length, 2);
});

test('a loop meets the elements that it pushes', async () => {
  const array = await store([0]);
  for await (const value of array) if (value < 5) array.push(value + 1);
  assert.deepEqual(await drain(array), upTo(6));
});

test('the log stays short through any number of changes of length', async (t) => {
  const array = await closing(t, create([0], kept(t)));
  await Promise.all(upTo(1200).map((n) => array.resize(n % 7)));
  assert.ok(readFileSync(join(array.pathname, 'index.log'), 'utf8').split('\n').length < 300);
  assert.deepEqual((await open(t, array, { readOnly: true })).shape, [1199 % 7]);
});

test('pushed elements survive the loss of the log', async (t) => {
  const warnings = watchWarnings(t);
  const array = await closing(t, store([0], kept(t)));
  await Promise.all([array.push(1), array.push(2)]);
  writeFileSync(join(array.pathname, 'index.log'), 'damaged\nlog\n');
  assert.deepEqual(await (await open(t, array, { readOnly: true })).toArray(), [0, 1, 2]);
  assert.deepEqual(warnings, ['INDEX_LOG_DAMAGED']);
});

test('a computation may write to a position that a pending push adds', async (t) => {
  const [array, other] = [await closing(t, store([1], { ...kept(t), durable: true })), await store([7, 8])];
  await Promise.all([array.push(2), array.setRange(0, other)]);
  assert.deepEqual(await array.toArray(), [7, 8]);
});

test('a reshaped view of a sparse array does not show what is pushed', async () => {
  const array = await create([100]);
  const view = array.reshape([10, 10]);
  await array.push('beyond');
  assert.deepEqual([view.assignedCount, await drain(view)], [0, []]);
});
