import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { ForwardingArray } from 'serialized-element-arrays';
import { importNpy } from 'serialized-element-arrays/npy';
import { batches, concat, expr, Tensor } from 'serialized-element-arrays/tensor';
import { elementFiles, scratchFolder } from '../support/scratch.js';
import { KiB, upTo } from '../support/shared-pool.js';
import { storedTensors } from './stored-tensors.js';

const { counting, create, empty, home, pool, store } = storedTensors();

test('from copies blocks, typed arrays, lists and numbers, and tells their type', async () => {
  const data = Int16Array.of(1, 2, 3, 4);
  const x = Tensor.from(data, { shape: [2, 2] });
  data.fill(0);
  assert.deepEqual(await x.read(home), { dtype: 'int16', shape: [2, 2], data: Int16Array.of(1, 2, 3, 4) });
  const described = (value, options) =>
    `${Tensor.from(value, options).dtype} ${Tensor.from(value, options).shape}`;
  assert.deepEqual(
    [
      3,
      [[1, 2]],
      [true],
      [1n],
      [[], []],
      [data, data],
      { dtype: 'complex64', shape: [1], data: Float32Array.of(1, 2) },
    ].map((value) => described(value)),
    ['float64 ', 'float64 1,2', 'bool 1', 'int64 1', 'float64 2,0', 'float64 2,4', 'complex64 1'],
  );
  assert.deepEqual(await Tensor.from([0.1, 1e6], { dtype: 'float16' }).toList(home), [
    0.0999755859375,
    Infinity,
  ]);
  assert.equal(expr`-1 * ${x} * (2 + 1)`.dtype, 'int16');
});

test('a new tensor has no files, reads as its fill, and describes itself', async () => {
  const x = await empty([10 ** 6, 1024], { dtype: 'float32', fill: Number.NaN });
  assert.deepEqual([x.chunks, x.ndim, x.size, x.attributes], [[2048, 1024], 2, 1024e6, {}]);
  assert.deepEqual([await x.select([-1, -1]).item(), elementFiles(x.pathname)], [Number.NaN, []]);
  assert.equal(
    inspect(x),
    `Tensor { shape: [1000000, 1024], dtype: float32, chunks: [2048, 1024], size: 3.8 GiB, source: ${x.pathname} }`,
  );
  await x.close();
  assert.equal(existsSync(x.pathname), false);
});

test('a kept tensor opens beside its writer, read-only, with its chunks as plain blocks', async (t) => {
  const options = {
    path: scratchFolder(t),
    name: 'a',
    pool,
    dtype: 'int64',
    chunks: [2, 2],
    fill: 2n ** 62n,
  };
  const x = await Tensor.create([0, 3], { ...options, compression: 'zstd', attributes: { unit: 's' } });
  const before = x.add(1);
  await x.append([[1, 2, 3]]);
  await x.append([4, 5, 6]);
  await x.append([[7, 8, 9]]);
  assert.deepEqual(before.shape, [0, 3]);
  const reader = await Tensor.open(x.pathname, { pool, chunks: [1, 3] });
  assert.deepEqual(
    [await reader.T.toList(), reader.attributes, reader.chunks],
    [
      [
        [1, 4, 7],
        [2, 5, 8],
        [3, 6, 9],
      ],
      { unit: 's' },
      [1, 3],
    ],
  );
  assert.deepEqual(await reader.elements.get([1, 1]), {
    dtype: 'int64',
    shape: [1, 1],
    data: BigInt64Array.of(9n),
  });
  assert.deepEqual(await Tensor.list(x.pathname, { pool }), [{ key: '', shape: [3, 3], dtype: 'int64' }]);
  await assert.rejects(reader.append([1, 2, 3]), { code: 'ERR_READ_ONLY', message: /writable: true/ });
  await assert.rejects(Tensor.open(x.pathname, { pool, writable: true }), { code: 'ERR_LOCKED' });
  await Promise.all([x.close(), reader.close()]);
});

test('a reader sees the chunks that are written after it is opened', async (t) => {
  const x = await Tensor.create([4], { path: scratchFolder(t), name: 'a', pool, chunks: [2] });
  const reader = await Tensor.open(x.pathname, { pool });
  const doubled = reader.multiply(2);
  await x.write([3], 4);
  assert.deepEqual(await doubled.toList(), [0, 0, 0, 8]);
  await Promise.all([x.close(), reader.close()]);
});

test('write broadcasts, converts, and takes steps of either sign', async () => {
  const x = await empty([3, 4], { dtype: 'int8', chunks: [2, 3] });
  await x.write(
    [{ step: -2 }, { step: -3 }],
    [
      [1, 2],
      [3, 4],
    ],
  );
  await x.write([1], Float64Array.of(7.9));
  await x.write([null, 1], [[5, 6, 7]]);
  assert.deepEqual(await x.toList(), [
    [4, 5, 0, 3],
    [7, 6, 7, 7],
    [2, 7, 0, 1],
  ]);
});

test('tensors with no axes, or no items, are stored and read', async () => {
  const one = await Tensor.from(5).toDisk(home);
  await one.write([], one.add(1));
  assert.equal(await one.item(), 6);
  const none = await Tensor.full([2, 0], 1).toDisk(home);
  assert.deepEqual(
    [await none.toList(), await none.sum({ axis: 1 }).toList()],
    [
      [[], []],
      [0, 0],
    ],
  );
});

test('complex and time types are selected, moved and stored', async () => {
  const data = Float64Array.from(upTo(12));
  const z = await Tensor.from({ dtype: 'complex128', shape: [2, 3], data }).T.toDisk({
    ...home,
    chunks: [2, 1],
  });
  assert.deepEqual(
    [...(await concat([z.take([2]), z.select([{ end: 1 }, { step: -1 }])]).read()).data],
    [4, 5, 10, 11, 6, 7, 0, 1],
  );
  const times = await empty([2], { dtype: 'datetime64[s]', fill: 7 });
  assert.deepEqual(await times.read(), {
    dtype: 'datetime64[s]',
    shape: [2],
    data: BigInt64Array.of(7n, 7n),
  });
});

test('fromBlocks joins uneven blocks, in a store, a view or an array with hooks', async () => {
  const whole = Tensor.arange(30).reshape([5, 6]);
  const cuts = [
    [0, 1, 1, 5],
    [0, 4, 6],
  ];
  const blocks = upTo(6).map((n) =>
    whole
      .select([n >> 1, n & 1].map((cell, axis) => ({ start: cuts[axis][cell], end: cuts[axis][cell + 1] })))
      .read(home),
  );
  const tiles = await store(
    (await Promise.all(blocks)).map((block) => ({ mask: new Uint8Array(3), ...block })),
    { shape: [3, 2] },
  );
  class Negated extends ForwardingArray {
    async readElement(index) {
      const { shape, data } = await super.readElement(index);
      return { shape, data: data.map((n) => -n) };
    }
  }
  const expected = [whole, whole.slice(1), whole.negative()];
  for (const [n, array] of [tiles, tiles.slice(1), new Negated(tiles)].entries()) {
    const x = await Tensor.fromBlocks(array);
    assert.deepEqual(await x.T.read(), await expected[n].T.read(home));
    await x.close();
  }
  await tiles.set(3, { shape: [2, 2], data: new Float64Array(4) });
  await assert.rejects(Tensor.fromBlocks(tiles), {
    code: 'ERR_SHAPE',
    message: /Element 3.*\[ 2, 2 \].*\[ 0, 2 \]/,
  });
  await assert.rejects(Tensor.fromBlocks(await create([2])), { code: 'ERR_UNASSIGNED' });
  await assert.rejects(Tensor.fromBlocks(await store(['a'])), {
    code: 'ERR_UNSUPPORTED_VALUE',
    message: /Element 0 is 'a'/,
  });
});

test('what importNpy made opens as a tensor, and can be written', async (t) => {
  const path = scratchFolder(t);
  await Tensor.arange(10).reshape([5, 2]).save(join(path, 'a.npy'), home);
  await (await importNpy(join(path, 'a.npy'), { path, name: 'blocks', rowsPerElement: 2, pool })).close();
  for (const rows of [5, 6]) {
    const x = await Tensor.open(join(path, 'blocks'), { pool, writable: true });
    assert.deepEqual(
      [x.shape, x.chunks],
      [
        [rows, 2],
        [2, 2],
      ],
    );
    await x.append([2 * rows, 2 * rows + 1]);
    assert.deepEqual(await x.reshape([-1]).toList(), upTo(2 * rows + 2));
    await x.close();
  }
});

test('mapChunks pads as numpy.pad does, and tells the kernel where its chunk is', async () => {
  const x = await counting([4], [3]);
  const shifted = (by, boundary) =>
    x
      .mapChunks(({ shape, data }, _, { args }) => ({ shape, data: data.map((_, n) => data[n + args]) }), {
        overlap: 5,
        boundary,
        args: by,
      })
      .toList();
  const padded = {
    edge: [
      [0, 0, 0, 0],
      [3, 3, 3, 3],
    ],
    reflect: [
      [1, 2, 3, 2],
      [1, 0, 1, 2],
    ],
    wrap: [
      [3, 0, 1, 2],
      [1, 2, 3, 0],
    ],
  };
  for (const [boundary, expected] of Object.entries(padded)) {
    assert.deepEqual([await shifted(-5, boundary), await shifted(5, boundary)], expected, boundary);
  }
  assert.deepEqual(await shifted(2, 9), [2, 3, 9, 9]);

  const grid = await counting([3, 3], [2, 2]);
  const corners = grid.mapChunks(
    ({ shape, data }) => ({ shape, data: data.map((_, n) => data[n - shape[1] - 1]) }),
    { overlap: 1, boundary: 'reflect' },
  );
  assert.deepEqual(await corners.toList(), [
    [4, 3, 4],
    [1, 0, 1],
    [4, 3, 4],
  ]);
  const places = grid.mapChunks(
    ({ shape, data }, index, { offset }) => ({
      shape,
      data: data.fill(100 * index + 10 * offset[0] + offset[1]),
    }),
    { overlap: [1, 0], dtype: 'int16' },
  );
  assert.deepEqual(await places.toList(), [
    [0, 0, 102],
    [0, 0, 102],
    [220, 220, 322],
  ]);
});

/** The first item of each row, for each tensor of a list, in the order of an epoch. */
async function epoch(list, options) {
  const firsts = list.map(() => []);
  const sizes = new Set();
  for await (const blocks of batches(list, options)) {
    sizes.add(blocks[0].shape[0]);
    for (const [n, { shape, data }] of blocks.entries()) {
      for (let row = 0; row < shape[0]; row++) firsts[n].push(data[(row * data.length) / shape[0]]);
    }
  }
  return { firsts, sizes: [...sizes] };
}

test('batches gives each row once, keeps a list aligned, and mixes the whole tensor', async () => {
  const rows = 5003;
  const labels = await counting([rows], [1000], 'int32');
  const x = (await counting([rows, 8], [700, 5])).divide(8);
  for (const maxMemory of [undefined, 400 * KiB]) {
    assert.deepEqual(await epoch([x, labels], { size: 900, maxMemory }), {
      firsts: [upTo(rows), upTo(rows)],
      sizes: [900, 503],
    });
    const shuffled = (seed) => epoch([x, labels], { size: 100, shuffle: true, seed, maxMemory });
    const {
      firsts: [order, aligned],
      sizes,
    } = await shuffled(1);
    assert.deepEqual([order.toSorted((a, b) => a - b), aligned, sizes], [upTo(rows), order, [100, 3]]);
    for (const batch of [order.slice(0, 100), order.slice(-100)])
      assert.equal(new Set(batch.map((row) => Math.floor(row / 1001))).size, 5);
    assert.ok(order.filter((row, n) => Math.abs(row - order[n - 1]) === 1).length < 15);
    assert.deepEqual((await shuffled(1)).firsts[0], order);
    assert.notDeepEqual((await shuffled(2)).firsts[0], order);
  }
  assert.deepEqual((await epoch([labels.slice(0, 0)], { size: 4, shuffle: true })).sizes, []);
});

test('a shuffle of very many groups of rows takes more rounds, and still mixes them all', async () => {
  const rows = 20_011;
  const x = Tensor.arange(rows * 16)
    .reshape([rows, 16])
    .divide(16);
  const {
    firsts: [order],
  } = await epoch([x], { ...home, size: 300, shuffle: true, seed: 3, maxMemory: 400 * KiB });
  assert.deepEqual(
    order.toSorted((a, b) => a - b),
    upTo(rows),
  );
  for (const batch of [order.slice(0, 300), order.slice(9000, 9300)]) {
    assert.equal(new Set(batch.map((row) => Math.floor(row / 2002))).size, 10);
  }
});

test('a loop over batches may write to its tensor', async () => {
  const x = await counting([6], [2]);
  for await (const { data } of batches(x, { size: 2 })) await x.write([data[0]], -1);
  assert.deepEqual(await x.toList(), [-1, 1, -1, 3, -1, 5]);
});
