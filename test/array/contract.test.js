import assert from 'node:assert/strict';
import { existsSync, readdirSync, readlinkSync } from 'node:fs';
import { describe, test } from 'node:test';
import { inspect } from 'node:util';
import { disk, ElementArray, ForwardingArray, SerializedElementArray, zip } from 'serialized-element-arrays';
import { closing, contentsOf, drain, Measured, MemoryArray, Unboxed, upTo } from '../support/arrays.js';
import { scratchFolder } from '../support/scratch.js';

/** Each makes an unassigned array of shape [2, 3], from stored arrays that `create` gives. */
const KINDS = {
  'a stored array': (create) => create([2, 3]),
  'a slice': async (create) => (await create([4, 3])).slice(1, -1),
  'a selection': async (create) => (await create([2, 2, 6])).select([null, 1, { step: -2 }]),
  'a reshaped view': async (create) => (await create([6])).reshape([2, 3]),
  'a transposed view': async (create) => (await create([3, 2])).transpose(),
  'a wrapper': async (create) => new Measured(await create([2, 3]), 'm'),
  'a wrapper with hooks': async (create) => new Unboxed(await create([2, 3])),
  'an in-memory subclass': () => new MemoryArray([2, 3]),
  'a wrapped view of an in-memory subclass': () => new ForwardingArray(new MemoryArray([3, 2]).transpose()),
};

const element = (n) => Float64Array.of(n, 10 * n);
const ASSIGNED = [0, 1, 3, 4, 5];

/** A list of six with a hole at 2. */
function expected(valueAt = element) {
  const list = new Array(6);
  for (const n of ASSIGNED) list[n] = valueAt(n);
  return list;
}

/** The files under a folder that this process has open. Only Linux lists them. */
function openFilesUnder(folder) {
  if (!existsSync('/proc/self/fd')) return [];
  const targets = readdirSync('/proc/self/fd').flatMap((descriptor) => {
    try {
      return [readlinkSync(`/proc/self/fd/${descriptor}`)];
    } catch {
      return [];
    }
  });
  return targets.filter((target) => target.startsWith(folder));
}

const CONTRACT = {
  async 'describes itself without waiting'(array) {
    assert.ok(array instanceof ElementArray);
    assert.deepEqual([array.shape, array.ndim, array.length, array.assignedCount], [[2, 3], 2, 6, 5]);
    assert.deepEqual([array.has(1), array.has([0, 2])], [true, false]);
    assert.throws(() => array.has(6), { name: 'RangeError', code: 'ERR_OUT_OF_BOUNDS' });
    assert.match(inspect(array), /shape: \[2, 3\], assigned: 5 of 6/);
    assert.equal(array.diskBytes > 0, array.pathname !== undefined);
    if (array.pathname === undefined) return;
    assert.deepEqual([existsSync(array.filename(1)), existsSync(array.filename(2))], [true, false]);
  },

  async 'reads one element, a range and a list'(array) {
    assert.deepEqual(await array.get([1, 1]), element(4));
    assert.deepEqual(await array.getRange(3, 6), [3, 4, 5].map(element));
    assert.deepEqual(await array.getMany([5, [0, 1], 5]), [5, 1, 5].map(element));
    assert.deepEqual(await array.toArray(), expected());
    for (const read of [() => array.get(2), () => array.getCached(2), () => array.getRange(0, 4)]) {
      await assert.rejects(read, { code: 'ERR_UNASSIGNED', message: /^Element 2 /, index: 2 });
    }
    for (const index of [-1, 6, 1.5, [2, 0], [0]]) {
      await assert.rejects(array.get(index), { code: 'ERR_OUT_OF_BOUNDS' });
      await assert.rejects(array.set(index, 1), { code: 'ERR_OUT_OF_BOUNDS' });
    }
  },

  async 'refuses coordinates that are not in a list'(array) {
    const refusal = { code: 'ERR_INVALID_ARGUMENT', message: /one list: \[1, 2\]/ };
    for (const name of ['get', 'getCached', 'has', 'filename', 'delete']) {
      await assert.rejects(async () => array[name](1, 2), refusal);
    }
    for (const value of [element(1), { data: 1 }, new Map(), 3])
      await assert.rejects(array.set(1, 2, value), refusal);
    assert.deepEqual(await Promise.all([0, 1].map(array.get, array)), [0, 1].map(element));
    await array.set(1, 2, { transfer: true });
    assert.equal(await array.get(1), 2);
  },

  async 'shares a cached value until it is written'(array) {
    const [first, second] = await Promise.all([array.getCached(1), array.getCached(1)]);
    assert.equal(first, second);
    first[0] = -1;
    assert.deepEqual(await array.get(1), element(1));
    const written = array.set(1, element(9));
    assert.deepEqual(await array.getCached(1), element(9));
    await written;
    await array.map((_, index) => index, { into: array });
    assert.equal(await array.getCached(1), 1);
  },

  async 'applies calls in the order of calling'(array) {
    const scratch = { n: 1 };
    const calls = [array.get(0), array.set(0, 'a'), array.get(0), array.set(0, scratch), array.get(0)];
    scratch.n = 2;
    calls.push(array.delete(0));
    assert.equal(array.has(0), false);
    calls.push(array.setRange(1, ['b', undefined]), array.setMany([[[1, 2], 'c']]));
    assert.deepEqual([array.has(2), array.assignedCount], [true, 5]);
    const after = array.getMany([1, 2, 5]);
    const [old, , first, , second] = await Promise.all(calls);
    assert.deepEqual([old, first, second, await after], [element(0), 'a', { n: 1 }, ['b', undefined, 'c']]);
  },

  async 'iterates in order, skips holes and sees writes on the way'(array) {
    assert.deepEqual(await drain(array), ASSIGNED.map(element));
    assert.deepEqual(await drain(array.values()), ASSIGNED.map(element));
    assert.deepEqual(await array.reduce((list, _, index) => list.concat(index), []), ASSIGNED);
    const seen = [];
    await array.forEach(async (value, index) => {
      seen.push(value);
      if (index === 1) await Promise.all([array.set(2, 'new'), array.set(3, 'changed'), array.delete(4)]);
    });
    assert.deepEqual(seen, [element(0), element(1), 'new', 'changed', element(5)]);
  },

  async 'maps, reduces and runs pipelines'(array) {
    const mapped = array.map((value, index, { coordinates }) => [value[1], index, coordinates]);
    assert.deepEqual(
      await contentsOf(mapped),
      expected((n) => [10 * n, n, [Math.floor(n / 3), n % 3]]),
    );
    assert.deepEqual(await array.treeReduce((a, b) => (a[0] > b[0] ? a : b)), element(5));
    const odd = array
      .lazy()
      .map((value) => value[0])
      .filter((n) => n % 2 === 1);
    assert.deepEqual(
      [await odd.toArray(), await drain(odd)],
      [
        [1, 3, 5],
        [1, 3, 5],
      ],
    );
    assert.deepEqual(Object.keys(await contentsOf(odd.toDisk())), ['1', '3', '5']);
    assert.deepEqual(await array.toArray(), expected());
  },

  async 'goes wherever an array goes'(array) {
    assert.deepEqual(
      await zip(array, array)
        .map(([a, b]) => a[0] + b[1])
        .toArray(),
      expected((n) => 11 * n),
    );
    const picked = SerializedElementArray.generate(
      [2],
      async (n, { inputs }) => inputs.array.has([n, 2]) && (await inputs.array.get([n, 2]))[0],
      { inputs: { array } },
    );
    assert.deepEqual(await contentsOf(picked), [false, 5]);
    assert.deepEqual(
      await contentsOf(array.add(array)),
      expected((n) => element(2 * n)),
    );
    assert.deepEqual(await array.sum(), element(13));
    assert.equal(
      await SerializedElementArray.generate([2, 3], (n) => -n - 1, { into: array, resume: true }),
      array,
    );
    assert.deepEqual(await contentsOf(disk(array)), Object.assign(expected(), { 2: -3 }));
  },

  async 'has views that write through'(array) {
    const column = array.transpose().slice(1, 2).reshape([2]);
    assert.deepEqual(await column.toArray(), [1, 4].map(element));
    await column.set(1, 'through');
    await column.close();
    await assert.rejects(column.get(0), { code: 'ERR_CLOSED' });
    assert.equal(await array.select([1, 1]).get([]), 'through');
  },

  async 'reports progress, and stops on a signal'(array) {
    const reason = new Error('enough');
    const calls = [
      (options) => array.toArray(options),
      (options) => array.forEach(() => {}, options),
      (options) => array.sum(options),
    ];
    for (const call of calls) {
      const reports = [];
      await call({ onProgress: (progress) => reports.push(progress) });
      assert.deepEqual(reports.at(-1), { done: 5, total: 5 });
      await assert.rejects(call({ signal: AbortSignal.abort(reason) }), reason);
    }
  },

  async 'finishes pending calls when it closes, and refuses new ones'(array) {
    const pending = Promise.all([...upTo(3).map((n) => array.set(0, n)), array.get(0)]);
    const closed = array.close();
    await assert.rejects(array.get(1), { code: 'ERR_CLOSED' });
    await Promise.all([closed, array[Symbol.asyncDispose]()]);
    assert.equal((await pending).at(-1), 2);
    for (const call of [() => array.set(0, 1), () => array.sum(), () => drain(array)]) {
      await assert.rejects(call, { code: 'ERR_CLOSED' });
    }
  },
};

for (const [kind, make] of Object.entries(KINDS)) {
  describe(kind, () => {
    for (const [behaviour, check] of Object.entries(CONTRACT)) {
      test(behaviour, async (t) => {
        const path = scratchFolder(t);
        const stored = [];
        const array = await make(async (shape) => {
          stored.push(await closing(t, SerializedElementArray.create(shape, { path })));
          return stored.at(-1);
        });
        await array.setRange(0, expected());
        await check(array);
        await Promise.all([array, ...stored].map((each) => each.close()));
        assert.deepEqual([readdirSync(path), openFilesUnder(path)], [[], []]);
      });
    }
  });
}
