import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { Matrix } from 'ml-matrix';
import { ElementArray, SerializedElementArray, SerializedElementDict } from 'serialized-element-arrays';
import { scratchFolder } from '../support/scratch.js';
import { sharedPool, upTo } from '../support/shared-pool.js';

const { store } = sharedPool();
const invalid = (message) => ({ code: 'ERR_INVALID_ARGUMENT', message });

test('a map into a reordering of its own source is refused, with nothing written', async () => {
  const array = await store(upTo(4), { shape: [2, 2] });
  await assert.rejects(
    array.map((x) => -x, { into: array.transpose() }),
    invalid(/separate array/),
  );
  assert.deepEqual(await array.toArray(), upTo(4));
});

test('options that contradict each other, or are of no use, are refused', async () => {
  const array = await store([1]);
  await assert.rejects(array.add(1, { into: array, name: 'sum' }), invalid(/Give one of them/));
  await assert.rejects(array.add(1, { executor: { close() {} } }), invalid(/BullMQExecutor/));
  await assert.rejects(array.add(1, { signal: new AbortController() }), invalid(/AbortSignal/));
  assert.deepEqual(await array.toArray(), [1]);
});

test('a name that is a path, or attributes that are not JSON, make no folder', async (t) => {
  const path = scratchFolder(t);
  for (const name of ['', '..', 'a/b', 'a\\b'])
    await assert.rejects(store([1], { path, name }), invalid(/one folder/));
  for (const value of [Number.NaN, new Date(), 1n, [undefined]]) {
    await assert.rejects(store([1], { path, attributes: { value } }), { code: 'ERR_UNSUPPORTED_VALUE' });
  }
  assert.deepEqual(readdirSync(path), []);
});

test('new says how to make a store', () => {
  assert.throws(() => new SerializedElementArray([2]), invalid(/disk\(\)/));
  assert.throws(() => new SerializedElementDict(), invalid(/diskDict\(\)/));
});

test("an error from an input's readElement reaches the kernel, and then the caller", async () => {
  class Broken extends ElementArray {
    readElement() {
      throw Object.assign(new Error('offline'), { code: 'EOFFLINE' });
    }
  }
  const reading = (await store([1])).map((_, __, { inputs }) => inputs.broken.get(0), {
    inputs: { broken: new Broken([1]) },
  });
  await assert.rejects(reading, (error) => error.code === 'ERR_KERNEL' && error.cause.code === 'EOFFLINE');
});

test("a subclass's values that no file could hold still go through the cache", async () => {
  let reads = 0;
  class Functions extends ElementArray {
    readElement(index) {
      reads++;
      return { data: new Uint8Array(8), call: () => index };
    }
  }
  const array = new Functions([2]);
  assert.equal((await array.getCached(1)).call(), 1);
  assert.equal(await array.getCached(1), await array.getCached(1));
  assert.equal(reads, 1);
});

test('arithmetic refuses a block whose shape and data disagree', async () => {
  const array = await store([{ shape: [2, 2], data: Float64Array.of(1, 2, 3) }]);
  await assert.rejects(array.add(1), { code: 'ERR_SHAPE', index: 0 });
});

test("an encoded element can't be read without its codec", async () => {
  const codec = new URL('../support/matrix-codec.js', import.meta.url);
  const copy = await (await store([Matrix.eye(2)], { codec })).map((matrix) => matrix, { cleanup: false });
  await copy.close();
  const opened = await SerializedElementArray.open(copy.pathname);
  await assert.rejects(opened.get(0), invalid(/same codec/));
  await opened.close();
});
