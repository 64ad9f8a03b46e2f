import assert from 'node:assert/strict';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, isAbsolute, join, relative } from 'node:path';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { disk, SerializedElementArray, WorkerPool } from 'serialized-element-arrays';
import { runProgram } from '../support/program.js';
import { elementFiles, scratchFolder } from '../support/scratch.js';
import { KiB, MiB, sharedPool, sparse, upTo } from '../support/shared-pool.js';

const { pool, store, create, generate } = sharedPool();

test('arrays, typed arrays, iterables and streams all give the same array', async () => {
  async function* later() {
    yield* [1, 2, 3];
  }
  const sources = [[1, 2, 3], Int8Array.of(1, 2, 3), new Set([1, 2, 3]), later(), Readable.from([1, 2, 3])];
  for (const source of sources) {
    const array = await store(source);
    assert.deepEqual([array.shape, array.ndim, array.length], [[3], 1, 3]);
    assert.deepEqual(await array.toArray(), [1, 2, 3]);
  }
});

test('a hole gets no file, and undefined is a value', async () => {
  const values = sparse(4, { 0: 'a', 2: undefined });
  const array = await store(values);
  assert.deepEqual(await array.toArray(), values);
  assert.equal(array.assignedCount, 2);
  const files = elementFiles(array.pathname).map((name) => join(array.pathname, name));
  assert.deepEqual(files, [array.filename(0), array.filename(2)]);
  assert.equal(array.diskBytes, statSync(files[0]).size + statSync(files[1]).size);
});

test('the cost of a sparse array follows its elements, not its length', async () => {
  const array = await store(sparse(2 ** 32 - 1, { 7: 'a', 4000000000: 'b' }));
  assert.equal(await array.treeReduce((a, b) => a + b), 'ab');
  const huge = await create([1e5, 1e5, 1e5]);
  assert.deepEqual(elementFiles(huge.pathname), []);
  await huge.set([99_999, 0, 1], 4);
  const doubled = await huge.map((x) => 2 * x);
  assert.deepEqual([doubled.assignedCount, (await doubled.entries().next()).value], [1, [99_999e10 + 1, 8]]);
});

test('shape folds flat values, and ndim takes nested arrays as axes, in row-major order', async () => {
  const rows = [upTo(3), [3, 4, 5]];
  for (const array of [
    await store(upTo(6), { shape: [2, 3] }),
    await store(upTo(6).values(), { shape: [2, 3] }),
    await store(rows, { ndim: 2 }),
    await store(rows.values(), { ndim: 2 }),
  ]) {
    assert.deepEqual(array.shape, [2, 3]);
    assert.deepEqual(await array.getMany([[1, 0], [0, 2], 4]), [3, 2, 4]);
  }
  assert.deepEqual(await (await store(rows)).get(1), [3, 4, 5]);
});

test('an array may have no axes, or an axis of no length', async () => {
  for (const scalar of [
    await store(['x'], { shape: [] }),
    await store('x', { ndim: 0 }),
    await generate([], () => 'x'),
  ]) {
    assert.deepEqual(
      [scalar.ndim, scalar.length, await scalar.get([]), await scalar.get(0)],
      [0, 1, 'x', 'x'],
    );
  }
  for (const empty of [
    await store([[], []], { ndim: 2 }),
    await create([2, 0]),
    await generate([2, 0], () => 1),
  ]) {
    const mapped = await empty.map((x) => x);
    assert.deepEqual([mapped.shape, await mapped.toArray(), await empty.getRange(0, 0)], [[2, 0], [], []]);
  }
});

test('values that do not fit the shape are refused, and leave nothing behind', async (t) => {
  const path = scratchFolder(t);
  function* endless() {
    for (;;) yield 1;
  }
  for (const [values, options] of [
    [upTo(5), { shape: [2, 3] }],
    [upTo(5).values(), { shape: [2, 3] }],
    [endless(), { shape: [2, 3] }],
    [[[1, 2], [3]], { ndim: 2 }],
    [[1, 2], { ndim: 2 }],
    [[1], { shape: [-1] }],
    [[1], { shape: [0.5, 2] }],
  ]) {
    await assert.rejects(store(values, { ...options, path }), { code: 'ERR_SHAPE' });
  }
  assert.deepEqual(readdirSync(path), []);
});

test('arguments of the wrong type are refused', async () => {
  for (const call of [
    () => store('text'),
    () => store(null),
    () => store({ length: 1 }),
    () => store(Promise.resolve([1])),
    () => disk([1], 'folder'),
    () => store([1], { cleanup: 'false' }),
    () => store([1], { pool: {} }),
    () => store([1], { ndim: 1.5 }),
    () => store(() => [1], { args: 3 }),
    () => store(() => [1], { forceGc: 'no' }),
  ]) {
    await assert.rejects(call, { name: 'TypeError', code: 'ERR_INVALID_ARGUMENT' }, String(call));
  }
});

test('a stored array is returned as it is', async () => {
  const array = await store([1]);
  assert.equal(await disk(array), array);
});

test('a stored array is copied when name or cleanup: false asks to keep it', async () => {
  const source = await store([1, 2], { attributes: { unit: 'm' } });
  const made = () => source;
  for (const [from, options] of [
    [source, { name: 'kept-copy' }],
    [source, { cleanup: false }],
    [made, { name: 'kept-from-factory' }],
  ]) {
    const copy = await store(from, options);
    assert.notEqual(copy.pathname, source.pathname);
    await copy.close();
    const reopened = await SerializedElementArray.open(copy.pathname, { pool });
    assert.deepEqual([await reopened.toArray(), reopened.attributes], [[1, 2], { unit: 'm' }]);
    await reopened.close();
  }
  assert.equal(await source.get(1), 2);
});

test('an iterable is pulled only a little ahead of the writes', async () => {
  for (const [count, bytes, mostAhead] of [
    [16, 4 * MiB, 6],
    [1200, 8, 512],
  ]) {
    const start = pool.stats.writes;
    let ahead = 0;
    function* source() {
      for (let n = 0; n < count; n++) {
        ahead = Math.max(ahead, n - (pool.stats.writes - start));
        yield new Uint8Array(bytes);
      }
    }
    const array = await store(source());
    assert.equal(array.assignedCount, count);
    assert.ok(ahead <= mostAhead, `${ahead} ahead`);
    await array.close();
  }
});

test('a generator may refill one buffer', async () => {
  const scratch = new Uint8Array(256 * KiB);
  function* source() {
    for (let n = 0; n < 8; n++) yield scratch.fill(n);
  }
  const array = await store(source());
  assert.deepEqual(
    await array.toArray(),
    upTo(8).map((n) => new Uint8Array(scratch.length).fill(n)),
  );
});

test('a source that fails, stalls or gives a bad value is ended, and leaves nothing behind', async (t) => {
  const path = scratchFolder(t);
  const reason = new Error('stop');
  let ended = 0;
  async function* source(last) {
    try {
      yield* [1, 2];
      yield await last();
      yield 4;
    } finally {
      ended++;
    }
  }
  await assert.rejects(
    store(
      source(() => Promise.reject(reason)),
      { path },
    ),
    (error) => error === reason,
  );
  await assert.rejects(
    store(
      source(() => Symbol()),
      { path, name: 'kept' },
    ),
    { code: 'ERR_UNSUPPORTED_VALUE', index: 2 },
  );
  assert.equal(ended, 2);
  const stop = new AbortController();
  const stall = () => new Promise(() => stop.abort(reason));
  await assert.rejects(store(source(stall), { path, signal: stop.signal }), (error) => error === reason);
  assert.deepEqual(readdirSync(path), []);
});

test('with transfer, a list may repeat a buffer, and a refusal takes none', async () => {
  const buffer = Uint8Array.of(1, 2);
  await assert.rejects(store([buffer, () => {}], { transfer: true }), { code: 'ERR_UNSUPPORTED_VALUE' });
  assert.equal(buffer.length, 2);
  const array = await store([buffer, buffer], { transfer: true });
  assert.equal(buffer.length, 0);
  assert.deepEqual(await array.toArray(), [Uint8Array.of(1, 2), Uint8Array.of(1, 2)]);
});

test('convert sees each given value once, and its throw rejects the write', async () => {
  const refusal = new RangeError('negative');
  const convert = (x) => {
    if (x < 0) throw refusal;
    return x + 100;
  };
  const array = await store([1, 2], { convert });
  await array.set(1, 3);
  await assert.rejects(array.set(0, -1), (error) => error === refusal);
  await assert.rejects(array.setRange(0, [5, -1]), (error) => error === refusal);
  assert.deepEqual(await array.toArray(), [101, 103]);
});

test('a factory gets its args, and may be async', async () => {
  const array = await store(async (a, b) => [a, b], { args: ['x', 'y'] });
  assert.deepEqual(await array.toArray(), ['x', 'y']);
});

test("a full collection frees a factory's result, with no flag and no global gc", async () => {
  const { stdout, stderr } = await runProgram(`
    import { runInNewContext } from 'node:vm';
    let result;
    await sea.disk(() => (result = new WeakRef([new Float64Array(100_000)])).deref(), { full: true });
    console.log(typeof result.deref(), typeof gc, runInNewContext('typeof gc'));`);
  assert.equal(stdout, 'undefined undefined undefined\n', stderr);
});

test('forceGc and full choose the collection, and a program with --expose-gc keeps it', async () => {
  const { stdout, stderr } = await runProgram(
    `import { runInNewContext } from 'node:vm';
    const asked = [];
    globalThis.gc = (options) => asked.push(options?.type ?? 'major');
    for (const options of [{ forceGc: false }, {}, { full: true }]) await sea.disk(() => [], options);
    console.log(asked.join(), runInNewContext('typeof gc'));`,
    { flags: ['--expose-gc'] },
  );
  assert.equal(stdout, 'minor,major function\n', stderr);
});

test('a store is a new folder in the temporary one, or under a path that is made if missing', async (t) => {
  const [one, two] = [await disk([1], { pool }), await disk([1], { pool })];
  assert.equal(dirname(one.pathname), tmpdir());
  assert.notEqual(one.pathname, two.pathname);
  await Promise.all([one.close(), two.close()]);

  const path = join(scratchFolder(t), 'a', 'b');
  const array = await store([1], { path: relative('.', path) });
  assert.ok(isAbsolute(array.filename(0)));
  assert.equal(dirname(array.pathname), path);
  assert.equal(dirname((await array.map((x) => x)).pathname), path);
});

test('close waits for pending work, removes the folder, and refuses later calls', async () => {
  const array = await store([1, 2]);
  const pending = [array.set(0, new Uint8Array(MiB)), array.get(1), array.map(() => 7)];
  await Promise.all([array.close(), array[Symbol.asyncDispose]()]);
  assert.equal(existsSync(array.pathname), false);
  const [, value, mapped] = await Promise.all(pending);
  assert.deepEqual([value, await mapped.toArray()], [2, [7, 7]]);
  for (const call of [
    () => array.get(0),
    () => array.getCached(0),
    () => array.set(0, 1),
    () => array.delete(0),
    () => array.forEach(() => {}),
    () => array.map((x) => x),
    () => array.lazy().values().next(),
    () => mapped.map((x) => x, { inputs: { array } }),
  ]) {
    await assert.rejects(call, { code: 'ERR_CLOSED' }, String(call));
  }
  await array.close();
});

test('closing a pool waits for the arrays that are being made', async () => {
  const own = new WorkerPool({ threads: 1 });
  const pending = [store([1, 2], { pool: own }), generate([2], (i) => i, { pool: own })];
  await own.close();
  for (const array of await Promise.all(pending)) {
    assert.equal(elementFiles(array.pathname).length, 2);
    await assert.rejects(array.get(0), { code: 'ERR_CLOSED' });
    await array.close();
    assert.equal(existsSync(array.pathname), false);
  }
  await assert.rejects(SerializedElementArray.create([1], { pool: own }), { code: 'ERR_CLOSED' });
});
