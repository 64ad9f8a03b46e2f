import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { dirname, relative, sep } from 'node:path';
import { test } from 'node:test';
import {
  disk,
  diskDict,
  SerializedElementArray,
  SerializedElementDict,
  WorkerPool,
} from 'serialized-element-arrays';
import { elementFiles, scratchFolder } from '../support/scratch.js';

const LIMIT = { code: 'ERR_LIMIT', name: 'RangeError' };

function nested(depth) {
  let value = 'core';
  for (let level = 0; level < depth; level++) value = { value };
  return value;
}

test('a value at the limit of depth is stored, and one past a limit leaves the old value', async () => {
  const array = await disk([nested(1000)]);
  const text = 'x'.repeat(2 ** 20);
  for (const value of [nested(1001), nested(100_000), Array(257).fill(text)])
    await assert.rejects(array.set(0, value), LIMIT);
  assert.equal(JSON.stringify(await array.get(0)), JSON.stringify(nested(1000)));
  await array.close();
});

test('shapes and attributes reopen at their limits, and past them no folder is made', async (t) => {
  const path = scratchFolder(t);
  const create = (shape, attributes) =>
    SerializedElementArray.create(shape, { path, name: 'store', attributes });
  for (const shape of [Array(65).fill(1), [2 ** 27, 2 ** 26]]) await assert.rejects(create(shape), LIMIT);
  for (const attributes of [nested(101), nested(100_000), { text: 'x'.repeat(2 ** 20) }])
    await assert.rejects(create([1], attributes), LIMIT);
  await assert.rejects(
    SerializedElementArray.generate([16_000_001], () => 0, { path }),
    LIMIT,
  );
  assert.deepEqual(readdirSync(path), []);
  const shape = [2 ** 53 - 1, ...Array(63).fill(1)];
  const array = await create(shape, nested(100));
  await array.set(2 ** 53 - 2, 'last');
  await array.close();
  const reopened = await SerializedElementArray.open(array.pathname);
  assert.deepEqual(
    [reopened.shape, reopened.attributes, await reopened.get(2 ** 53 - 2)],
    [shape, nested(100), 'last'],
  );
  await reopened.close();
});

test('keys and lists of keys reopen at their limits, and are refused past them', async (t) => {
  const keys = ['é'.repeat(65_536), Array(64).fill('k')];
  const dictionary = await diskDict(
    keys.map((key) => [key, { a: 1 }]),
    { path: scratchFolder(t), name: 'store', layout: 'nested' },
  );
  for (const key of ['k'.repeat(65_537), Array(65).fill('j')])
    await assert.rejects(dictionary.set(key, 1), LIMIT);
  await dictionary.close();
  const reopened = await SerializedElementDict.open(dictionary.pathname);
  assert.deepEqual(await reopened.getMany(keys), [{ a: 1 }, { a: 1 }]);
  await reopened.close();
});

test('a shape of a million by a million costs only its ten elements', async (t) => {
  const pool = new WorkerPool({ threads: 1 });
  const array = await SerializedElementArray.create([1e6, 1e6], {
    path: scratchFolder(t),
    name: 'sparse',
    pool,
  });
  for (let n = 0; n < 10; n++) await array.set([n * 111_111, 999_999 - n], n);
  await array.close();
  const reopened = await SerializedElementArray.open(array.pathname, { pool });
  const doubled = await reopened.map((n) => 2 * n);
  assert.deepEqual(
    [pool.stats.reads, doubled.assignedCount, await doubled.get([999_999, 999_990])],
    [10, 10, 18],
  );
  await Promise.all([reopened.close(), doubled.close(), pool.close()]);
});

test('the first 2,000 files lie in the folder itself, and no subfolder gets more', async () => {
  const array = await SerializedElementArray.create([1e7]);
  await array.setMany([0, 1999, 2000, 3999, 4000, 2_000_000].map((index) => [index, index]));
  assert.equal(dirname(array.filename(1999)), array.pathname);
  assert.equal(relative(array.pathname, array.filename(2000)), `1${sep}2000.bin`);
  const names = elementFiles(array.pathname).map((name) => name.replaceAll(sep, '/'));
  assert.deepEqual(names, ['0.bin', '1/0/2000000.bin', '1/2000.bin', '1/3999.bin', '1999.bin', '2/4000.bin']);
  await array.close();
});
