import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Matrix } from 'ml-matrix';
import { disk, diskDict, ForwardingArray, SerializedElementArray, zip } from 'serialized-element-arrays';
import { closing, contentsOf, drain, MemoryArray } from '../support/arrays.js';
import { Tensor } from '../support/matrix-codec.js';
import { Point } from '../support/point-codec.js';
import { scratchFolder } from '../support/scratch.js';

const codec = new URL('../support/matrix-codec.js', import.meta.url);
const matrices = [1, 2, 3].map(
  (n) =>
    new Matrix([
      [n, 1],
      [0, 2],
    ]),
);
const squares = matrices.map((matrix) => matrix.mmul(matrix));

test('a class instance is refused without a codec, by its path', async () => {
  await assert.rejects(disk([{ layers: [matrices[0]] }]), {
    code: 'ERR_UNSUPPORTED_VALUE',
    message: /value\.layers\[0\] is an instance of Matrix.*codec/,
  });
});

test('matrices come back as matrices from every read', async (t) => {
  const array = await closing(t, disk(matrices, { codec }));
  assert.deepEqual(
    [await array.toArray(), await drain(array.slice()), await drain(array.lazy())],
    Array(3).fill(matrices),
  );
  assert.equal((await array.getCached(2)).trace(), 5);
  await assert.rejects(array.set(0, 'text'), /matrices only/);
  assert.deepEqual(await array.get(0), matrices[0]);
});

test('kernels see matrices, as values and as inputs, and can return them', async (t) => {
  class Transposed extends ForwardingArray {
    async readElement(index) {
      return (await super.readElement(index)).transpose();
    }
  }
  const array = await closing(t, disk(matrices, { codec }));
  assert.deepEqual(await contentsOf(array.map((m) => m.mmul(m))), squares);
  assert.deepEqual(
    await zip(array, array)
      .map(([a, b]) => a.mmul(b))
      .toArray(),
    squares,
  );
  assert.deepEqual(
    await array.treeReduce((a, b) => a.mmul(b)),
    matrices.reduce((a, b) => a.mmul(b)),
  );
  for (const other of [array, new Transposed(new Transposed(array))]) {
    const products = other.map(async (m, n, { inputs }) => m.mmul(await inputs.other.get(n)), {
      inputs: { other },
    });
    assert.deepEqual(await contentsOf(products), squares);
  }
});

test('a derived array uses the codec only for values that need it', async (t) => {
  const array = await closing(t, disk(matrices, { codec }));
  assert.deepEqual(await contentsOf(array.map((m, n) => (n === 1 ? m : m.trace()))), [3, matrices[1], 5]);
});

test('an in-memory array of matrices can be stored through a codec', async () => {
  class Listed extends MemoryArray {
    readElement(index) {
      return matrices[index];
    }
  }
  assert.deepEqual(await contentsOf(disk(new Listed([3], [0, 0, 0]), { codec })), matrices);
});

test('open needs the codec again', async (t) => {
  const kept = await disk(matrices, { codec, path: scratchFolder(t), name: 'kept' });
  await kept.close();
  await assert.rejects(SerializedElementArray.open(kept.pathname), {
    code: 'ERR_INVALID_ARGUMENT',
    message: /codec/,
  });
  assert.deepEqual(await contentsOf(SerializedElementArray.open(kept.pathname, { codec })), matrices);
});

test('a module that is no codec is refused', async () => {
  for (const name of ['scratch.js', 'missing.js']) {
    await assert.rejects(disk([1], { codec: new URL(name, codec) }), {
      code: 'ERR_INVALID_ARGUMENT',
      message: /codec/,
    });
  }
});

test('arithmetic keeps the class of a block', async (t) => {
  const tensor = (n) => new Tensor(Float64Array.of(n), [1]);
  const array = await closing(t, disk([tensor(1), tensor(2)], { codec }));
  assert.deepEqual(await contentsOf(array.add(array)), [tensor(2), tensor(4)]);
  assert.equal((await array.sum()).first(), 3);
});

test('a dictionary takes a codec', async (t) => {
  const dict = await closing(t, diskDict({ a: matrices[0] }, { codec }));
  const squared = await closing(
    t,
    dict.mapValues((m) => m.mmul(m)),
  );
  assert.deepEqual(await drain(squared), [['a', squares[0]]]);
});

test('a nested dictionary uses its codec leaf by leaf, in kernels too', async (t) => {
  const run = { weights: new Map([[0, matrices[1]]]) };
  const dict = await closing(t, diskDict({ run }, { codec, layout: 'nested' }));
  assert.deepEqual(await dict.get('run'), run);
  const mapped = await closing(
    t,
    dict.mapValues(({ weights }) => ({ weights, trace: weights.get(0).trace() })),
  );
  assert.deepEqual(await mapped.get('run'), { ...run, trace: 4 });
});

const sloppy = new URL('../support/point-codec.js', import.meta.url);

test('an inherited codec that would lose part of a result is refused', async (t) => {
  const points = await closing(t, disk([new Point(1), new Point(2)], { codec: sloppy }));
  const others = await closing(t, disk(matrices.slice(0, 2), { codec }));
  assert.deepEqual(await contentsOf(points.map((point) => point)), [new Point(1), new Point(2)]);
  const calls = [
    () => points.map((point) => ({ point, n: 1 })),
    () => points.map(() => ({ x: 1, call() {} })),
    () => zip(points, points).toDisk(),
    () =>
      zip(points, others)
        .map(([, matrix]) => matrix)
        .toDisk(),
    () => others.map((matrix) => [matrix]),
  ];
  for (const call of calls) {
    await assert.rejects(call(), { code: 'ERR_UNSUPPORTED_VALUE', message: /inherited codec does not fit/ });
  }
  await assert.rejects(
    points
      .lazy()
      .map((point) => [point, () => {}])
      .toArray(),
    { code: 'ERR_UNSUPPORTED_VALUE' },
  );
});

test('an inherited codec that would shorten a list is refused', async (t) => {
  const pairs = await closing(
    t,
    disk([[new Point(1), new Point(2)]], { codec: new URL('pair-codec.js', codec) }),
  );
  const longer = pairs.lazy().map((pair) => [...pair, pair[0]]);
  await assert.rejects(longer.toDisk(), { code: 'ERR_UNSUPPORTED_VALUE' });
  await assert.rejects(longer.toArray(), { code: 'ERR_UNSUPPORTED_VALUE' });
});

test('a result that comes back member by member keeps its shared references', async (t) => {
  const points = await closing(t, disk([new Point(1)], { codec: sloppy }));
  const [graph] = await points
    .lazy()
    .map((point) =>
      Array(40)
        .fill()
        .reduce((node) => ({ l: node, r: node }), point),
    )
    .toArray();
  let node = graph;
  for (; node.l; node = node.l) assert.ok(node.l === node.r);
  assert.deepEqual(node, new Point(1));
});

test("one source's codec does not round another's values", async (t) => {
  const rounded = await closing(t, disk([new Point(1)], { codec: new URL('rounding-codec.js', codec) }));
  const exact = await closing(t, disk([new Point(0.1)], { codec: sloppy }));
  assert.deepEqual(await zip(rounded, exact).toArray(), [[new Point(1), new Point(0.1)]]);
});

test("results that come back to the caller may mix the instances of their sources' codecs", async (t) => {
  const points = await closing(t, disk([new Point(1)], { codec: sloppy }));
  const others = await closing(t, disk([matrices[0]], { codec }));
  assert.deepEqual(await zip(points, others).toArray(), [[new Point(1), matrices[0]]]);
  const mixed = zip(points, others).map(([point, matrix]) => ({ point, by: new Map([[1, matrix]]), n: 2 }));
  assert.deepEqual(await drain(mixed), [{ point: new Point(1), by: new Map([[1, matrices[0]]]), n: 2 }]);
});

test('a nested mapValues stores its results through the codec that it is given', async (t) => {
  const make = async (_, __, { args }) => ({ point: new (await import(args)).Point(7) });
  for (const options of [{}, { codec }]) {
    const dict = await closing(t, diskDict({ a: {} }, { ...options, layout: 'nested' }));
    const mapped = await closing(t, dict.mapValues(make, { args: sloppy.href, codec: sloppy }));
    assert.deepEqual(await mapped.get(['a', 'point']), new Point(7));
  }
});

test('a codec may encode every value of a batch into one scratch buffer', async (t) => {
  const array = await closing(t, SerializedElementArray.create([3], { codec: sloppy }));
  for (const transfer of [false, true]) {
    const points = [1, 2, 3].map((x) => new Point(x + Number(transfer)));
    await array.setRange(0, points, { transfer });
    assert.deepEqual(await array.toArray(), points);
  }
});

test('an instance that waits for a hook is captured during the call', async (t) => {
  class Logged extends ForwardingArray {
    writeElement(index, value) {
      return super.writeElement(index, value);
    }
  }
  const array = new Logged(await closing(t, SerializedElementArray.create([40], { codec: sloppy })));
  const point = new Point(0);
  const indices = [...Array(40).keys()];
  await Promise.all(indices.map((x) => array.set(x, Object.assign(point, { x }))));
  assert.deepEqual(
    (await array.toArray()).map(({ x }) => x),
    indices,
  );
});
