import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { zip } from 'serialized-element-arrays';
import { scratchFolder } from '../support/scratch.js';
import { MiB, sharedCounters, sharedPool, sparse, until, upTo } from '../support/shared-pool.js';

const { store, create, generate, counted } = sharedPool();

test('map keeps the shape and the holes, and passes the index, coordinates and args', async () => {
  const array = await store(sparse(4, { 1: 'a', 2: undefined }), { shape: [2, 2] });
  const mapped = await array.map(async (x, i, { coordinates, args }) => [x, i, coordinates, args], {
    args: 7,
  });
  assert.deepEqual(mapped.shape, [2, 2]);
  assert.deepEqual(
    await mapped.toArray(),
    sparse(4, { 1: ['a', 1, [0, 1], 7], 2: [undefined, 2, [1, 0], 7] }),
  );
});

test('kernels run at the same time on different threads', async () => {
  const meet = async (_, { args }) => {
    Atomics.add(args, 0, 1);
    while (Atomics.load(args, 0) < 2) Atomics.wait(args, 0, 1, 1);
    return (await import('node:worker_threads')).threadId;
  };
  const threads = await (await generate([2], meet, { args: sharedCounters(1) })).toArray();
  assert.equal(new Set([0, ...threads]).size, 3);
});

test('a kernel may change its input, which leaves the source as it was', async () => {
  const array = await store([Int8Array.of(1, 2)]);
  assert.deepEqual(await (await array.map((x) => x.reverse())).get(0), Int8Array.of(2, 1));
  assert.deepEqual(await array.get(0), Int8Array.of(1, 2));
});

test('fused stages read each element once, and write only the results', async (t) => {
  const path = scratchFolder(t);
  const array = await store(upTo(40));
  const pipeline = array
    .lazy()
    .map((x, _, { args }) => x * args, { args: 3 })
    .filter((x) => x % 2)
    .map((x, i) => x + i);
  const expected = upTo(40)
    .filter((n) => n % 2)
    .map((n) => 4 * n);
  const runs = {
    toDisk: async () => {
      const result = await pipeline.toDisk({ path });
      assert.equal(readdirSync(path).length, 1);
      assert.deepEqual(
        [result.length, result.has(0), result.has(1), result.assignedCount],
        [40, false, true, 20],
      );
    },
    toArray: async () => assert.deepEqual(await pipeline.toArray(), expected),
    treeReduce: async () => assert.equal(await pipeline.treeReduce((a, b) => a + b), 1600),
    loop: async () => {
      const seen = [];
      for await (const value of pipeline) seen.push(value);
      assert.deepEqual(seen, expected);
    },
  };
  for (const [name, run] of Object.entries(runs)) {
    const { reads, writes } = await counted(run);
    assert.deepEqual([reads, writes], [40, name === 'toDisk' ? 20 : 0], name);
  }
});

test('an option given to the wrong end of a pipeline is refused, not ignored', async () => {
  const pipeline = (await store([1])).lazy();
  const wrong = { code: 'ERR_INVALID_ARGUMENT' };
  assert.throws(() => pipeline.map((x) => x, { name: 'kept' }), { ...wrong, message: /'name'.*toDisk/ });
  assert.throws(() => pipeline.filter((x) => x, { signal: AbortSignal.abort() }), wrong);
  assert.throws(() => pipeline.values({ inputs: {} }), wrong);
  for (const run of ['toDisk', 'toArray', 'sum']) await assert.rejects(pipeline[run]({ args: 1 }), wrong);
});

test('zip gives a list of values where every array has one', async () => {
  const [a, b] = [await store(sparse(3, { 0: 1, 1: 2 })), await store(sparse(3, { 1: 'x', 2: 'y' }))];
  const { reads } = await counted(async () => {
    assert.deepEqual(await zip(a, b).toArray(), sparse(3, { 1: [2, 'x'] }));
  });
  assert.equal(reads, 2);
  assert.throws(() => zip(a, b.slice(1)), { code: 'ERR_SHAPE' });
  assert.throws(() => zip(a, [1, 2, 3]), { code: 'ERR_INVALID_ARGUMENT' });
});

test('into writes to an existing array, and resume skips what it has', async () => {
  const array = await store(upTo(6));
  const into = await store(sparse(6, { 1: 'kept', 4: 'kept' }));
  const { reads } = await counted(async () =>
    assert.equal(await array.map((x) => -x, { into, resume: true }), into),
  );
  assert.deepEqual([reads, await into.toArray()], [4, [-0, 'kept', -2, -3, 'kept', -5]]);
  await array.map((x) => x + 1, { into });
  assert.deepEqual(await into.toArray(), [1, 2, 3, 4, 5, 6]);
  await assert.rejects(
    array.map((x) => x, { into: await create([2, 3]) }),
    { code: 'ERR_SHAPE' },
  );
  await assert.rejects(
    array.map((x) => x, { resume: true }),
    { code: 'ERR_INVALID_ARGUMENT' },
  );
});

test('a job takes its place among un-awaited calls', async () => {
  const [array, into] = [await store(sparse(3, { 0: 1, 1: 2 })), await create([3])];
  const results = await Promise.all([
    array.set(0, 10),
    array.delete(1),
    array.set(2, 30),
    array.map((x) => x + 1, { into }),
    array.set(0, 'later'),
    array.set(1, 'later'),
    into.get(0),
    into.getMany([2]),
    into.lazy().toArray(),
    into.treeReduce((a, b) => a + b),
  ]);
  assert.deepEqual(results.slice(6), [11, [31], sparse(3, { 0: 11, 2: 31 }), 42]);
});

test('a loop over a pipeline may write to its source', async () => {
  const array = await store(upTo(30));
  for await (const [x, i] of array.lazy().map((x, i) => [2 * x, i])) await array.set(i, x);
  assert.deepEqual(
    await array.toArray(),
    upTo(30).map((n) => 2 * n),
  );
});

test('a loop over a pipeline computes little ahead, even where results suddenly grow', async () => {
  const [small, count] = [300, 400];
  const array = await store(upTo(count));
  const made = sharedCounters(1);
  const grow = (x, _, { args, alloc }) => {
    if (x < args.small) return Float64Array.of(x);
    Atomics.add(args.made, 0, 1);
    return alloc(Float64Array, 9 * 2 ** 17).fill(x, 0, 1);
  };
  let taken = 0;
  for await (const value of array.lazy().map(grow, { args: { small, made } })) {
    assert.equal(value[0], taken++);
    const ahead = Atomics.load(made, 0) - Math.max(0, taken - small);
    assert.ok(ahead * 9 * MiB <= 150 * MiB, `${ahead} large results ahead`);
    if (taken === small + 12) break;
  }
  assert.equal(taken, small + 12);
});

test('a failed map leaves no files, and the pool goes on working', async (t) => {
  const path = scratchFolder(t);
  const array = await store(upTo(50));
  const failing = (x) => (x === 40 ? x.no.such : x);
  for (const name of [undefined, 'kept']) {
    await assert.rejects(array.map(failing, { path, name }), { code: 'ERR_KERNEL', index: 40 });
  }
  await assert.rejects(
    array.map((x) => (x === 40 ? { f() {} } : x), { path }),
    {
      code: 'ERR_UNSUPPORTED_VALUE',
      message: /^Element 40: value\.f is a function/,
    },
  );
  assert.deepEqual(readdirSync(path), []);
  assert.equal(await array.treeReduce((a, b) => a + b), 1225);
});

test('a loop over a failing pipeline gets every value before the failure', async () => {
  const seen = [];
  const failing = (await store(upTo(50))).lazy().map((x) => (x === 40 ? x.no.such : x));
  await assert.rejects(
    async () => {
      for await (const value of failing) seen.push(value);
    },
    { code: 'ERR_KERNEL', index: 40 },
  );
  assert.deepEqual(seen, upTo(40));
});

test("every long call rejects with its signal's reason, aborted before or on the way", async (t) => {
  const path = scratchFolder(t);
  const [array, other] = [await store(upTo(8)), await create([8])];
  const calls = [
    (options) => store(upTo(8), { ...options, path }),
    (options) => generate([8], (i) => i, { ...options, path }),
    (options) => array.map((x) => x, { ...options, path }),
    (options) => array.treeReduce((a, b) => a + b, options),
    (options) => array.lazy().toArray(options),
    (options) => array.getRange(0, 8, options),
    (options) => array.toArray(options),
    (options) => array.forEach(() => {}, options),
    (options) => other.setRange(0, upTo(8), options),
  ];
  for (const call of calls) {
    const stop = new AbortController();
    const options = { signal: stop.signal, onProgress: () => stop.abort('why') };
    await assert.rejects(call(options), (reason) => reason === 'why', String(call));
    const stats = await counted(() => assert.rejects(call(options), (reason) => reason === 'why'));
    assert.deepEqual([stats.reads, stats.writes], [0, 0]);
  }
  assert.deepEqual(readdirSync(path), []);
});

test('an abort stops kernels that never return, and the calls that wait for them', async (t) => {
  const path = scratchFolder(t);
  const array = await store(upTo(4));
  const started = sharedCounters(1);
  const stuck = (x, _, { args }) => {
    Atomics.add(args, 0, 1);
    if (x === 0) for (;;);
    return new Promise(() => {});
  };
  const [stopMap, stopWaiting] = [new AbortController(), new AbortController()];
  const mapped = array.map(stuck, { args: started, path, signal: stopMap.signal });
  await until(() => Atomics.load(started, 0) === 2);
  const { signal } = stopWaiting;
  const waiting = [
    array.treeReduce((a) => a, { signal }),
    array.getRange(0, 4, { signal }),
    array.forEach(() => {}, { signal }),
  ];
  await new Promise(setImmediate);
  stopWaiting.abort();
  await Promise.all(waiting.map((call) => assert.rejects(call, { name: 'AbortError' })));
  stopMap.abort();
  await assert.rejects(mapped, { name: 'AbortError' });
  assert.deepEqual(readdirSync(path), []);
  assert.deepEqual(
    await array
      .lazy()
      .map((x) => x + 1)
      .toArray(),
    [1, 2, 3, 4],
  );
});

test('the error of an inline kernel quotes it, since its stack names no file', async () => {
  const numbers = await store([1]);
  await assert.rejects(
    numbers.map((x) => x.a.b),
    { code: 'ERR_KERNEL', message: /\(in \(x\) => x\.a\.b\)$/ },
  );
  await numbers.close();
});
