import assert from 'node:assert/strict';
import { test } from 'node:test';
import { kernel, SerializedElementArray } from 'serialized-element-arrays';
import { KiB, sharedPool, sparse, upTo } from '../../support/shared-pool.js';

// One thread, so that a kernel can look at what an earlier call left in `globalThis`.
const { store, generate, counted } = sharedPool({ threads: 1 });

test('args are captured at the call, with their Buffers, and checked as values are', async () => {
  const array = await store([0]);
  const args = { list: [1], text: Buffer.from('abc') };
  const mapped = array.map((_, __, { args }) => [args.list, args.text.toString()], { args });
  args.list.push(2);
  args.text.fill(0);
  assert.deepEqual(await (await mapped).get(0), [[1], 'abc']);
  await assert.rejects(
    array.map((x) => x, { args: { scale() {} } }),
    {
      code: 'ERR_UNSUPPORTED_VALUE',
      message: /^args\.scale is a function, which can't be sent to a worker\..*kernel\(url\)/,
    },
  );
});

test('inputs are read by index inside the worker, and counted', async () => {
  const a = await store(
    [
      [1, 2],
      [3, 4],
    ],
    { ndim: 2 },
  );
  const product = async (_, { coordinates: [i, j], inputs: { a, b } }) => {
    let sum = 0;
    for (let k = 0; k < a.shape[1]; k++) sum += (await a.get([i, k])) * (await b.get([k, j]));
    return sum;
  };
  let result;
  const { reads } = await counted(async () => {
    result = await generate([2, 2], product, { inputs: { a, b: a.transpose() } });
  });
  assert.deepEqual([reads, await result.toArray()], [16, [5, 11, 11, 25]]);
});

test("an input has its array's holes and edges, and its pending writes", async () => {
  const a = await store(sparse(3, { 0: 'x' }));
  const written = a.set(2, 'y');
  const probe = async (i, { inputs: { a } }) => [a.has(i), await a.get(i).catch((error) => error.code)];
  const result = await SerializedElementArray.generate([4], probe, { inputs: { a } });
  await written;
  assert.deepEqual(await result.toArray(), [
    [true, 'x'],
    [false, 'ERR_UNASSIGNED'],
    [true, 'y'],
    [false, 'ERR_OUT_OF_BOUNDS'],
  ]);
  await assert.rejects(
    a.map((x) => x, { inputs: { a: [1] } }),
    { code: 'ERR_INVALID_ARGUMENT' },
  );
});

test('alloc gives zeroed memory, though it is recycled', async () => {
  const dirty = (_, { alloc, args }) => {
    const [scratch, result] = [alloc(Uint8Array, args), alloc(Uint8Array, args)];
    const sum = [scratch, result].reduce((total, bytes) => total + Math.max(...bytes), 0);
    scratch.fill(7);
    return result.fill(sum + 1);
  };
  const array = await generate([6], dirty, { args: 32 * KiB });
  for (const value of await array.toArray()) assert.deepEqual(value, new Uint8Array(32 * KiB).fill(1));
  for (const wrong of [(_, { alloc }) => alloc(Array, 1), (_, { alloc }) => alloc(Int8Array, -1)]) {
    await assert.rejects(generate([1], wrong), (error) => error.cause.code === 'ERR_INVALID_ARGUMENT');
  }
});

test('the value, inputs and allocations are detached after the call, and other buffers are not', async () => {
  const array = await store([new Uint8Array(8), new Uint8Array(8)]);
  const keep = async (x, i, { alloc, inputs, args }) => {
    if (i === 1) return globalThis.kept.map((view) => view.length);
    globalThis.kept = [x, await inputs.array.get(0), alloc(Uint8Array, 8), args, new Uint8Array(8)];
    return globalThis.kept.slice(3);
  };
  const options = { inputs: { array }, args: new Uint8Array(8) };
  assert.deepEqual(await (await array.map(keep, options)).get(1), [0, 0, 0, 8, 8]);
  assert.deepEqual((await array.lazy().map(keep, options).toArray())[1], [0, 0, 0, 8, 8]);
});

test('a buffer that the result holds lives on, however it is held', async () => {
  const array = await store(upTo(4).map((n) => new Uint8Array(40 * KiB).fill(n + 1)));
  const holders = [
    (x) => ({ read: () => x }),
    (x) =>
      new (class {
        #x = x;
        read() {
          return this.#x;
        }
      })(),
    (x) => ({
      get part() {
        return x.subarray(1);
      },
    }),
    (x) => ({ part: new Uint8Array(x.buffer, 8, 8), twice: [x, x] }),
  ];
  for (const hold of holders) {
    const unwrap = (held, _, { alloc }) => alloc(Uint8Array, 40 * 1024)[0] + (held.part ?? held.read())[0];
    assert.deepEqual(await array.lazy().map(hold).map(unwrap).toArray(), [1, 2, 3, 4], String(hold));
  }
  const [{ part, twice }] = await array.lazy().map(holders[3]).toArray();
  assert.deepEqual([part, twice[0].length], [new Uint8Array(8).fill(1), 40 * KiB]);
});

test("a stage that changes its input does not change an earlier stage's args", async () => {
  const array = await store(upTo(20));
  for (const args of [Float64Array.of(1), [1]]) {
    const ones = array.lazy().map((_, __, { args }) => args, { args });
    assert.deepEqual(await ones.map((x) => ++x[0]).toArray(), new Array(20).fill(2));
    assert.equal((await ones.treeReduce((a, b) => a.fill(a[0] + b[0])))[0], 20);
  }
});

test('a module may return the same scratch buffer every time', async () => {
  const source = 'const scratch = new Float64Array(1); export default (x) => scratch.fill(x);';
  const pipeline = (await store(upTo(40))).lazy().map(kernel(`data:text/javascript,${source}`));
  assert.deepEqual(
    await pipeline.toArray(),
    upTo(40).map((n) => Float64Array.of(n)),
  );
  assert.deepEqual(await pipeline.treeReduce((a, b) => a.fill(a[0] + b[0])), Float64Array.of(780));
  assert.deepEqual(await pipeline.sum(), Float64Array.of(780));
});

test('a kernel may read more inputs than it is lent, and those it keeps stay whole', async () => {
  const big = await store([new Uint8Array(8 * 2 ** 20).fill(3)]);
  const total = await (await store([0])).map(
    async (_, __, { inputs }) => {
      const kept = [];
      for (let n = 0; n < 12; n++) {
        const value = await inputs.big.get(0);
        if (n % 3 === 2) kept.push(value);
      }
      return { ends: kept.map((value) => value.at(-1)), last: kept.at(-1) };
    },
    { inputs: { big } },
  );
  assert.deepEqual(await total.get(0), { ends: [3, 3, 3, 3], last: await big.get(0) });
});

test('a small view in args reaches the workers without the rest of its buffer', async () => {
  const args = { view: new Float64Array(100_000).fill(3).subarray(2, 4), text: Buffer.from('ab') };
  const array = await store([0]);
  const describe = (_, __, { args: { view, text } }) => [view.join(), view.buffer.byteLength, `${text}`];
  assert.deepEqual(await array.lazy().map(describe, { args }).toArray(), [['3,3', 16, 'ab']]);
});
