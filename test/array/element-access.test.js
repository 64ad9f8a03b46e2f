import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import fc from 'fast-check';
import { release } from 'serialized-element-arrays';
import { KiB, MiB, sharedPool, sparse, upTo } from '../support/shared-pool.js';

const { pool, store, create, generate, counted } = sharedPool({ threads: 2, cacheBytes: 350 * KiB });

test('a bad index is refused by every call, and changes nothing', async () => {
  const array = await store(upTo(6), { shape: [2, 3] });
  const outside = { name: 'RangeError', code: 'ERR_OUT_OF_BOUNDS' };
  for (const index of [
    -1,
    0.5,
    6,
    Number.NaN,
    Infinity,
    '1',
    null,
    undefined,
    [0, 3],
    [2, 0],
    [1],
    [0, 0, 0],
  ]) {
    assert.throws(() => array.has(index), outside);
    assert.throws(() => array.filename(index), outside);
    for (const method of ['get', 'getCached', 'set', 'delete'])
      await assert.rejects(array[method](index), outside);
    await assert.rejects(array.getMany([0, index]), outside);
    await assert.rejects(
      array.setMany([
        [0, 'new'],
        [index, 'new'],
      ]),
      outside,
    );
  }
  for (const [start, end] of [
    [-1, 2],
    [0, 7],
    [3, 2],
    [0.5, 2],
  ])
    await assert.rejects(array.getRange(start, end), outside);
  await assert.rejects(array.setRange(5, ['new', 'new']), outside);
  assert.deepEqual(await array.toArray(), upTo(6));
});

test('reading a hole rejects with its index, and delete makes one', async () => {
  const array = await store(upTo(3));
  await array.delete(1);
  await array.delete(1);
  assert.deepEqual([array.has(1), array.assignedCount, existsSync(array.filename(1))], [false, 2, false]);
  for (const read of [
    () => array.get(1),
    () => array.getCached(1),
    () => array.getRange(0, 3),
    () => array.getMany([2, 1]),
  ]) {
    await assert.rejects(read, { code: 'ERR_UNASSIGNED', index: 1, message: /^Element 1 / });
  }
});

test('a batch load reads only the files asked for, and each value is its own', async () => {
  const array = await store(upTo(20).map((n) => Uint8Array.of(n)));
  const { reads } = await counted(async () => {
    assert.deepEqual(await array.getRange(3, 5), [Uint8Array.of(3), Uint8Array.of(4)]);
    const [first, second, third] = await array.getMany([9, 2, 9]);
    first[0] = 0;
    assert.deepEqual([second[0], third[0], third.buffer.byteLength], [2, 9, 1]);
  });
  assert.equal(reads, 5);
});

test('batch writes take lists, Maps, iterables and arrays, and step over holes', async () => {
  const array = await create([2, 5]);
  await array.setRange(0, sparse(3, { 0: 'a', 2: 'b' }));
  await array.setRange(3, ['c'].values());
  await array.setRange(4, await store(sparse(2, { 1: 'd' })));
  await array.setMany(new Map([[[1, 1], 'e']]));
  await array.setMany([
    [7, 'lost'],
    [7, 'f'],
  ]);
  await array.setMany([[8, 'g']].values());
  assert.deepEqual(
    await array.toArray(),
    sparse(10, { 0: 'a', 2: 'b', 3: 'c', 5: 'd', 6: 'e', 7: 'f', 8: 'g' }),
  );
  await assert.rejects(array.setRange(0, ['new', () => {}]), { code: 'ERR_UNSUPPORTED_VALUE', index: 1 });
  await assert.rejects(array.setMany([0, 'new']), { code: 'ERR_INVALID_ARGUMENT' });
  assert.equal(await array.get(0), 'a');
});

test('un-awaited calls and jobs act as they would one after another', async () => {
  const kinds = [
    'set',
    'borrow',
    'transfer',
    'delete',
    'get',
    'getCached',
    'toArray',
    'read job',
    'write job',
  ];
  const steps = fc.array(fc.tuple(fc.constantFrom(...kinds), fc.nat(2)), { minLength: 40, maxLength: 40 });
  const firsts = (list) => list.map((value) => value[0]);
  const property = fc.asyncProperty(steps, async (calls) => {
    const array = await create([3]);
    const model = new Array(3);
    const checks = calls.map(([kind, i], n) => {
      const before = model.slice();
      if (kind === 'delete') {
        delete model[i];
        return array.delete(i);
      }
      if (kind === 'write job') {
        for (const k of Object.keys(model)) model[k] += 100;
        return array.map((value) => value.fill(value[0] + 100), { into: array });
      }
      if (kind === 'toArray' || kind === 'read job') {
        const list = kind === 'toArray' ? array.toArray() : array.lazy().toArray();
        return list.then((values) => assert.deepEqual(firsts(values), before));
      }
      if (kind.startsWith('get')) {
        assert.equal(array.has(i), i in model);
        const read = array[kind](i).then(
          (value) => value[0],
          (error) => error.code,
        );
        return read.then((got) => assert.equal(got, before[i] ?? 'ERR_UNASSIGNED'));
      }
      model[i] = n;
      return array.set(i, new Int32Array(kind === 'set' ? 1 : 20 * KiB).fill(n), {
        transfer: kind === 'transfer',
      });
    });
    await Promise.all(checks);
    assert.deepEqual(firsts(await array.toArray()), model);
    await array.close();
  });
  await fc.assert(property, { seed: 1, numRuns: 6, endOnFailure: true });
});

test('loops run in order on this thread, and skip holes as Array does', async () => {
  const values = sparse(5, { 1: 'a', 2: undefined, 4: 'b' });
  const array = await store(values);
  const seen = [];
  for await (const value of array) seen.push(value);
  for await (const entry of array.entries()) seen.push(entry);
  await array.forEach(async (value, index) => seen.push(await setTimeout(4 - index, `${index}${value}`)));
  assert.deepEqual(seen, ['a', undefined, 'b', [1, 'a'], [2, undefined], [4, 'b'], '1a', '2undefined', '4b']);
  const join = (total, value, index) => `${total},${index}${value}`;
  assert.equal(await array.reduce(join), values.reduce(join));
  assert.equal(await array.reduce(join, undefined), values.reduce(join, undefined));
  await assert.rejects((await create([2])).reduce(join), TypeError);
});

test('a loop sees what it writes ahead of itself', async () => {
  for (const length of [6, 1000]) {
    const array = await store(sparse(length, { 0: 0, 1: 1, 2: 2, 3: 3, 5: 5 }));
    const seen = [];
    for await (const value of array) {
      if (value === 0) await Promise.all([array.set(1, 'new'), array.delete(2), array.set(4, 'added')]);
      seen.push(value);
    }
    assert.deepEqual(seen, [0, 'new', 3, 'added', 5]);
  }
});

test('a loop skips a hole whose pending write fails', async () => {
  const array = await store(sparse(2, { 1: 'b' }));
  const scratch = new Uint8Array(MiB);
  const failed = assert.rejects(array.set(0, scratch), { code: 'ERR_MODIFIED_DURING_WRITE' });
  scratch.fill(1);
  assert.equal(await array.reduce((all, value) => all + value, ''), 'b');
  await failed;
});

test('a loop reads ahead, but only a little', async () => {
  for (const [count, bytes, most] of [
    [16, 4 * MiB, 3],
    [700, 8, 257],
  ]) {
    const array = await generate([count], (_, { args }) => new Uint8Array(args), { args: bytes });
    const start = pool.stats.reads;
    for await (const [index] of array.entries()) {
      if (index < count / 2) continue;
      await array.close();
      const ahead = pool.stats.reads - start - (index + 1);
      assert.ok(ahead >= 1 && ahead <= most, `${ahead} ahead`);
      break;
    }
  }
});

test('concurrent cached reads share one read and one value', async () => {
  const array = await store([{ data: Uint8Array.of(1) }]);
  const stats = await counted(async () => {
    const values = await Promise.all(upTo(5).map(() => array.getCached(0)));
    assert.equal(new Set([...values, await array.getCached(0)]).size, 1);
  });
  assert.deepEqual([stats.reads, stats.cacheMisses, stats.cacheHits], [1, 1, 5]);
});

test('a cached value is never stale, even if the write overtakes its read', async () => {
  const array = await store(['old']);
  const [before, , after] = await Promise.all([array.getCached(0), array.set(0, 'new'), array.getCached(0)]);
  assert.deepEqual([before, after, await array.getCached(0)], ['old', 'new', 'new']);
  await array.map(() => 'mapped', { into: array });
  assert.equal(await array.getCached(0), 'mapped');
  await array.delete(0);
  await assert.rejects(array.getCached(0), { code: 'ERR_UNASSIGNED' });
});

test('a cached value is never detached, and does not affect get', async () => {
  const array = await store([new Uint8Array(100 * KiB), 0]);
  const cached = await array.getCached(0);
  release(cached);
  await array.set(1, cached, { transfer: true });
  cached[0] = 9;
  assert.equal((await array.get(0))[0], 0);
  await array.set(0, 'replaced');
  await array.close();
  assert.equal(cached.length, 100 * KiB);
});

test("one budget covers a pool's stores, and the least recently used value goes first", async () => {
  const make = (sizes) => store(sizes.map((size) => new Uint8Array(size * KiB)));
  const [a, b] = [await make([100, 100]), await make([100, 100, 400])];
  const readsFor = async (array, index) => (await counted(() => array.getCached(index))).reads;
  const reads = [];
  const calls = [
    [a, 0],
    [a, 1],
    [b, 0],
    [a, 0],
    [b, 1],
    [a, 0],
    [a, 1],
    [b, 2],
    [b, 2],
    [a, 0],
  ];
  for (const [array, index] of calls) reads.push(await readsFor(array, index));
  assert.deepEqual(reads, [1, 1, 1, 0, 1, 0, 1, 1, 1, 0]);
});

test('setRange copies another array in its turn, and through convert if there is one', async () => {
  const source = await store([1, 2, 3]);
  const array = await create([4]);
  await Promise.all([array.setRange(1, source), array.set(2, 'later'), source.set(0, 'later')]);
  assert.deepEqual(await array.toArray(), sparse(4, { 1: 1, 2: 'later', 3: 3 }));
  const converting = await create([2], { convert: (x) => -x });
  await converting.setRange(0, source.slice(1));
  assert.deepEqual(await converting.toArray(), [-2, -3]);
});

test('setRange refuses a view of elements that it would overwrite before reading them', async () => {
  for (const convert of [undefined, (x) => x]) {
    const array = await store(upTo(6), { convert });
    await assert.rejects(array.setRange(1, array.slice(0, 5)), { code: 'ERR_INVALID_ARGUMENT' });
    await assert.rejects(array.setRange(0, array.select([{ step: -1 }])), { code: 'ERR_INVALID_ARGUMENT' });
    await array.setRange(4, array.slice(0, 2));
    assert.deepEqual(await array.toArray(), [0, 1, 2, 3, 0, 1]);
  }
});
