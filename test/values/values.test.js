import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { KiB, MiB, sharedPool, sparse, upTo } from '../support/shared-pool.js';

const { store } = sharedPool();

/** What `get` gives for each value, and what it gives after a kernel has returned the value. */
async function bothWays(values) {
  const array = await store(values);
  return [await array.toArray(), await (await array.map((x) => x)).toArray()];
}

function nested(depth) {
  return upTo(depth).reduce((inner) => [inner], 0);
}

test('every kind of value comes back as it was', async () => {
  const bytes = Uint8Array.from(upTo(16));
  const views = 'Int8 Uint8 Uint8Clamped Int16 Uint16 Int32 Uint32 Float16 Float32 Float64 BigInt64 BigUint64'
    .split(' ')
    .flatMap((name) => globalThis[`${name}Array`] ?? [])
    .flatMap((Type) => [new Type(bytes.slice().buffer), new Type(0)]);
  const binary = [
    ...views,
    bytes.buffer,
    new ArrayBuffer(0),
    new DataView(bytes.buffer),
    Buffer.from('é'),
    Buffer.alloc(0),
  ];
  const values = [
    ...[undefined, null, true, -0, Number.NaN, -Infinity, 2n ** 80n, '', '\0\ud800😀'],
    ...[new Date(5), /a/giu, Object(1), Object('s'), Object(false), Object(1n)],
    new Map([[{ key: 1 }, new Set([bytes])]]),
    sparse(5, { 1: 'x', named: 2 }),
    Object.assign(upTo(2000), { named: Buffer.from('x') }),
    JSON.parse('{"__proto__": {"polluted": true}, "then": 1}'),
    new RangeError('outer', { cause: new Error('inner') }),
    binary,
    ...binary,
    {
      large: new Float32Array(1.3 * MiB).fill(0.5),
      odd: new Uint8Array(64 * KiB + 1).fill(1),
      empty: new Int8Array(0),
    },
    upTo(3000).map((n) => new Uint16Array(n % 5).fill(n)),
  ];
  for (const copies of await bothWays(values)) assert.deepEqual(copies, values);
});

test('random values come back as they were', async () => {
  const kinds = {
    withBigInt: true,
    withMap: true,
    withSet: true,
    withSparseArray: true,
    withTypedArray: true,
  };
  const values = fc.sample(fc.anything(kinds), { seed: 1, numRuns: 200 });
  for (const copies of await bothWays(values)) assert.deepEqual(copies, values);
});

test('cycles and shared references are kept', async () => {
  const [view, buffer] = [new Float64Array(20 * KiB), new ArrayBuffer(8)];
  const value = { views: [view, view], buffers: [buffer, buffer] };
  value.self = new Map([[value, value]]);
  for (const [copy] of await bothWays([value])) {
    assert.equal(copy.self.get(copy), copy);
    assert.equal(copy.views[0], copy.views[1]);
    assert.equal(copy.buffers[0], copy.buffers[1]);
  }
});

test('a view stores only its own bytes, and comes back with a buffer of its own', async () => {
  const whole = new Float64Array(MiB).fill(3);
  const shared = new Int32Array(new SharedArrayBuffer(8)).fill(4);
  const array = await store([{ part: whole.subarray(5, 7), pooled: Buffer.from('abc'), shared }]);
  assert.ok(array.diskBytes < KiB);
  const copy = await array.get(0);
  assert.deepEqual(copy, {
    part: Float64Array.of(3, 3),
    pooled: Buffer.from('abc'),
    shared: Int32Array.of(4, 4),
  });
  for (const view of Object.values(copy)) {
    assert.ok(view.buffer instanceof ArrayBuffer);
    assert.equal(view.buffer.byteLength, view.byteLength);
  }
});

test('values from another realm are plain values', async () => {
  const array = await store([
    runInNewContext('({ list: [new Map([[1, Int8Array.of(2)]])], date: new Date(3) })'),
  ]);
  assert.deepEqual(await array.get(0), { list: [new Map([[1, Int8Array.of(2)]])], date: new Date(3) });
});

test('what would be changed is refused with its path, and the old value stays', async () => {
  class Weights {}
  const detached = new Uint8Array(8);
  structuredClone(detached, { transfer: [detached.buffer] });
  const circular = new Error('x', { cause: {} });
  circular.cause.back = circular;
  const array = await store(['old']);
  for (const [value, expected] of [
    [() => {}, 'value is a function'],
    [{ layers: [0, 1, 2, { weights: new Weights() }] }, 'value.layers[3].weights is an instance of Weights'],
    [{ 'a b\x1b': Symbol() }, "value['a b\\x1B'] is a symbol"],
    [new Map([['k', new Blob([])]]), "value.get('k') is an instance of Blob"],
    [new Map([[new WeakMap(), 1]]), 'value.keys()[0] is an instance of WeakMap'],
    [new Set([1, new URL('file:///')]), 'value.values()[1] is an instance of URL'],
    [[Promise.resolve()], 'value[0] is a Promise'],
    [new Proxy({}, {}), 'value is a Proxy'],
    [Object.create({ inherited: 1 }), 'value is an instance of an unnamed class'],
    [new (class List extends Array {})(), 'value is an instance of List'],
    [new (class Samples extends Float32Array {})(2), 'value is an instance of Samples'],
    [new (class Frame extends Map {})(), 'value is an instance of Frame'],
    [{ [Symbol('tag')]: 1 }, 'value is an object with the symbol key Symbol(tag)'],
    [Object.assign([], { [Symbol('tag')]: 1 }), 'value is an object with the symbol key Symbol(tag)'],
    [Object.assign(upTo(2000), { extra: new Weights() }), 'value.extra is an instance of Weights'],
    [[...upTo(2000), new Weights()], 'value[2000] is an instance of Weights'],
    [Object.assign(new Float64Array(4), { shape: [2, 2] }), 'value is a Float64Array with added properties'],
    [Object.assign(new Float64Array(400), { shape: [400] }), 'value is a Float64Array with added properties'],
    [Object.assign(Buffer.alloc(400), { constructor: 1 }), 'value is a Buffer with added properties'],
    [Object.assign(new Int8Array(400), { subarray: 1 }), 'value is a Int8Array with added properties'],
    [Object.assign(new Error('x'), { code: 1 }), "with the added property 'code'"],
    [Object.assign(Object('ab'), { unit: 1 }), "with the added property 'unit'"],
    [new Error('x', { cause: () => {} }), 'value.cause is a function'],
    [circular, 'value.cause.back is an error that is part of its own cause'],
    [new SharedArrayBuffer(8), 'value is a SharedArrayBuffer'],
    [new ArrayBuffer(8, { maxByteLength: 16 }), 'value is a resizable ArrayBuffer'],
    [{ detached }, 'value.detached is a detached buffer'],
    [array, 'value is an instance of SerializedElementArray'],
  ]) {
    await assert.rejects(array.set(0, value), (error) => {
      assert.deepEqual([error.name, error.code, error.index], ['TypeError', 'ERR_UNSUPPORTED_VALUE', 0]);
      assert.ok(error.message.includes(expected), error.message);
      return true;
    });
  }
  assert.equal(await array.get(0), 'old');
});

test('nesting is limited when a value is written, to a depth that can be read', async () => {
  const array = await store([nested(1000)]);
  await assert.rejects(array.set(0, nested(1001)), { code: 'ERR_LIMIT' });
  assert.equal(JSON.stringify(await array.get(0)), JSON.stringify(nested(1000)));
  const deep = () => Array.from({ length: 3000 }).reduce((inner) => [inner], 0);
  await assert.rejects(array.lazy().map(deep).toArray(), { code: 'ERR_LIMIT', index: 0 });
});
