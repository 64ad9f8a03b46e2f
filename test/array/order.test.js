import assert from 'node:assert/strict';
import { join } from 'node:path';
import { PassThrough, Readable } from 'node:stream';
import { test } from 'node:test';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { disk, diskDict, ElementArray, ForwardingArray } from 'serialized-element-arrays';
import { exportNpy, importNpy } from 'serialized-element-arrays/npy';
import { closing, contentsOf, drain, MemoryArray } from '../support/arrays.js';
import { scratchFolder } from '../support/scratch.js';
import { sharedCounters, sharedPool, upTo } from '../support/shared-pool.js';

const { pool, store, create } = sharedPool();

class Slow extends ForwardingArray {
  async readElement(index) {
    await setTimeout(2);
    return super.readElement(index);
  }

  async writeElement(index, value) {
    await setTimeout(2);
    return super.writeElement(index, value);
  }
}

async function* slowly(values) {
  for (const value of values) yield setTimeout(2, value);
}

const WRITERS = {
  'a map from a wrapper with hooks': (source, into) => new Slow(source).map((x) => x, { into }),
  'a map whose input has hooks': (source, into) =>
    source.map((_, n, { inputs }) => inputs.slow.get(n), { into, inputs: { slow: new Slow(source) } }),
  'setRange from a wrapper with hooks': (source, into) => into.setRange(0, new Slow(source)),
  'setRange from an array': (source, into) => into.setRange(0, source),
  'setRange from an iterable': (_, into) => into.setRange(0, [1, 2, 3].values()),
  'setMany from an iterable': (_, into) => into.setMany([1, 2, 3].entries()),
};

for (const [name, write] of Object.entries(WRITERS)) {
  test(`${name} takes effect before the calls after it`, async () => {
    for (const convert of [undefined, (x) => x]) {
      const [source, into] = await Promise.all([store([1, 2, 3]), create([3], { convert })]);
      const calls = [write(source, into), into.getRange(), drain(into.slice(0, 2)), into.toArray()];
      calls.push(source.set(1, 'later'), into.set(2, 'last'));
      const [, ...reads] = await Promise.all(calls);
      assert.deepEqual(reads.slice(0, 3), [
        [1, 2, 3],
        [1, 2],
        [1, 2, 3],
      ]);
      assert.deepEqual(await into.toArray(), [1, 2, 'last']);
    }
  });
}

test('an async iterable given to setRange does not overwrite a later set', async () => {
  const array = await create([3]);
  await Promise.all([array.setRange(0, slowly([1, 2, 3])), array.set(2, 'last')]);
  assert.deepEqual(await array.toArray(), [1, 2, 'last']);
});

test('an async iterable may be fed from the array that it is written to', async () => {
  const array = await store(upTo(100));
  const outside = Readable.from(array.values(), { highWaterMark: 1 }).pipe(
    new PassThrough({ objectMode: true }),
  );
  await array.setRange(
    0,
    outside.map((x) => x + 1),
  );
  await array.setRange(0, array.lazy().multiply(2));
  async function* rewritten() {
    await array.set(1, 'overwritten');
    yield* [await array.get(1), 'final'];
  }
  await array.setRange(0, rewritten());
  assert.deepEqual(await array.getRange(0, 4), ['overwritten', 'final', 6, 8]);
});

test('a copy and an export do not see later writes', async (t) => {
  const file = join(scratchFolder(t), 'out.npy');
  for (const wrap of [(array) => array.slice(), (array) => new Slow(array)]) {
    const array = await store([1, 2, 3]);
    const calls = [disk(wrap(array)), disk(wrap(array), { convert: (x) => x }), exportNpy(wrap(array), file)];
    const [plain, converted] = await Promise.all([...calls, array.set(2, 9), array.delete(0)]);
    assert.deepEqual(
      [await contentsOf(plain), await contentsOf(converted)],
      [
        [1, 2, 3],
        [1, 2, 3],
      ],
    );
    assert.deepEqual((await contentsOf(importNpy(file, { pool })))[0].data, Float64Array.of(1, 2, 3));
  }
});

test('an export sees the holes that an earlier map fills', async (t) => {
  const file = join(scratchFolder(t), 'out.npy');
  const [source, into] = await Promise.all([store([1, 2]), create([2])]);
  await Promise.all([source.map((x) => -x, { into }), exportNpy(into, file)]);
  assert.deepEqual((await contentsOf(importNpy(file, { pool })))[0].data, Float64Array.of(-1, -2));
});

for (const layout of ['shallow', 'nested']) {
  test(`mapValues into a ${layout} dictionary takes effect before the calls after it`, async (t) => {
    const source = await closing(t, diskDict({ a: 1, b: 2 }, { layout, pool }));
    const into = await closing(t, diskDict({}, { layout, pool }));
    const calls = [source.mapValues((x) => -x, { into }), into.get('b'), into.mapValues((x) => x * 10)];
    const [, b, tenfold] = await Promise.all([
      ...calls,
      into.set('z', 0),
      into.set('a', 'later'),
      source.clear(),
    ]);
    assert.deepEqual(
      [b, await drain(await closing(t, tenfold))],
      [
        -2,
        [
          ['a', -10],
          ['b', -20],
        ],
      ],
    );
    assert.deepEqual(await drain(into), [
      ['a', 'later'],
      ['b', -2],
      ['z', 0],
    ]);
  });
}

test('a hook may write through a queue, or gather its writes into batches', async () => {
  const queue = [];
  const timer = setInterval(() => queue.shift()?.(), 1);
  class Queued extends ForwardingArray {
    writeElement(index, value) {
      return new Promise((done) => queue.push(() => done(super.writeElement(index, value))));
    }
  }
  class Batched extends ForwardingArray {
    writeElement(index, value) {
      return new Promise((done) => queue.push(() => done(this.parent.setMany([[index, value]]))));
    }
  }
  const [source, parent] = await Promise.all([store([1, 2]), create([2])]);
  for (const array of [new Queued(parent), new Batched(parent)]) {
    await source.map((x) => x, { into: array });
    const [, list] = await Promise.all([array.set(0, 5), array.toArray(), array.sum()]);
    assert.deepEqual(list, [5, 2]);
  }
  await parent.map((x) => -x, { into: new Queued(parent) });
  clearInterval(timer);
  assert.deepEqual(await parent.toArray(), [-5, -2]);
});

test('pushes that hooks make on another array are all kept, in the order of their indices', async (t) => {
  const log = await create([0], { path: scratchFolder(t), name: 'log' });
  const pushed = [];
  class Logged extends MemoryArray {
    async writeElement(index) {
      await setTimeout(20 - index);
      pushed[await log.push(index)] = index;
    }
  }
  const array = new Logged([20]);
  await Promise.all(upTo(20).map((index) => array.set(index, 0)));
  await new Logged([20]).setRange(0, upTo(20));
  await log.close();
  assert.equal(pushed.length, 40);
  assert.deepEqual(await contentsOf(log.constructor.open(log.pathname)), pushed);
});

test('an open stream keeps no other call waiting', async () => {
  const array = await create([4]);
  const [first, second] = [0, 1].map(() => new PassThrough({ objectMode: true }));
  const writing = array.setRange(0, first);
  await Promise.all([array.setRange(2, second.end('c')), array.set(3, 'd')]);
  first.end('a');
  await writing;
  assert.deepEqual(await array.getMany([0, 2, 3]), ['a', 'c', 'd']);
});

test('a loop over a pipeline may write to an input that has hooks', async () => {
  const [source, slow] = [await store(upTo(12)), new Slow(await store(upTo(12)))];
  const pipeline = source
    .lazy()
    .map(async (_, n, { inputs }) => (await inputs.slow.get(n)) + (await inputs.slow.get(n)), {
      inputs: { slow },
    });
  const seen = [];
  for await (const value of pipeline) await slow.set(seen.push(value) - 1, 0);
  assert.deepEqual(
    seen,
    upTo(12).map((n) => 2 * n),
  );
});

test('reads and pushes do not wait for a computation on other elements', async () => {
  const array = await store([1, 2, 3]);
  const [args, tail] = [sharedCounters(1), array.slice(2)];
  const mapping = tail.map((_, __, { args }) => Atomics.wait(args, 0, 0, 30_000), { into: tail, args });
  assert.deepEqual(
    [await array.slice(0, 2).toArray(), await drain(array.slice(0, 2)), await array.push(4)],
    [[1, 2], [1, 2], 3],
  );
  Atomics.store(args, 0, 1);
  Atomics.notify(args, 0);
  await mapping;
  assert.notEqual(await array.get(2), 'timed-out');
});

test("hooks that use each other's elements do not wait for each other, nor for a later job", async () => {
  class Mirrored extends ForwardingArray {
    async writeElement(index, value) {
      await setImmediate();
      await this.parent.get(1 - index);
      await this.parent.set(1 - index, value);
    }
  }
  const parent = await store([1, 2]);
  const array = new Mirrored(parent);
  await Promise.all([array.set(0, 10), array.set(1, 100), array.map((x) => x, { into: parent })]);
  assert.deepEqual(await parent.toArray(), [100, 10]);
});

test('more hooks than may run at once can all wait for one earlier write', async () => {
  class Relative extends MemoryArray {
    async readElement(index) {
      return index === 0 ? super.readElement(0) : index + (await this.get(0));
    }
  }
  const array = new Relative([80], Array(80).fill(0));
  const [, , values] = await Promise.all([array.set(0, 1), array.set(0, 2), array.getRange(1, 80)]);
  assert.deepEqual(
    values,
    upTo(79).map((n) => n + 3),
  );
});

test('an abort ends the wait for a turn, and for code that never returns', async () => {
  class Stuck extends ElementArray {
    readElement = () => new Promise(() => {});
    writeElement = () => new Promise(() => {});
  }
  const [array, into] = await Promise.all([store([1]), create([1])]);
  const stop = new AbortController();
  const { signal } = stop;
  const calls = [
    new Stuck([1]).map((x) => x, { into, signal, pool }),
    into.toArray({ signal }),
    into.setRange(0, [1], { signal }),
    new Stuck([1]).setRange(0, [1], { signal }),
    array.map((x) => x, { into: new Stuck([1]), signal }),
    disk(new Stuck([1]), { signal, pool }),
    disk(() => new Promise(() => {}), { signal, pool }),
    array.forEach(async () => void (await new Promise(() => {})), { signal }),
    array.reduce(() => new Promise(() => {}), 0, { signal }),
  ];
  await setTimeout(100);
  stop.abort('enough');
  for (const { reason } of await Promise.allSettled(calls)) assert.equal(reason, 'enough');
  assert.equal(into.assignedCount, 0);
});

test('a call takes its list, its options and the working directory when it is made', async (t) => {
  const [first, second, before] = [scratchFolder(t), scratchFolder(t), process.cwd()];
  const source = await store([1, 2]);
  const [list, entries] = [[1, 2], new Map([['a', 1]])];
  const options = { path: 'here', attributes: { n: 1 }, pool };
  process.chdir(first);
  const calls = [
    disk(list, options),
    disk(() => setImmediate([1, 2]), options),
    disk(source.slice(), options),
    source.map((x) => x, options),
    diskDict(entries, options),
  ];
  process.chdir(second);
  list.fill(0);
  entries.clear();
  Object.assign(options, { path: 'there' }).attributes.n = 2;
  const made = await Promise.all(calls).finally(() => process.chdir(before));
  for (const result of made) {
    assert.ok(result.pathname.startsWith(join(first, 'here')), result.pathname);
    assert.deepEqual(
      [result.attributes, await drain(result.values())],
      [{ n: 1 }, result.shape ? [1, 2] : [1]],
    );
    await result.close();
  }
});

test('a map into a wrapper with hooks takes effect before the calls on that wrapper after it', async () => {
  const [source, into] = [await store([1, 2]), new Slow(await create([2]))];
  const [, list] = await Promise.all([
    source.map((x) => x, { into }),
    into.toArray(),
    source.set(0, 0),
    into.set(1, 'last'),
  ]);
  assert.deepEqual(
    [list, await into.toArray()],
    [
      [1, 2],
      [1, 'last'],
    ],
  );
});
