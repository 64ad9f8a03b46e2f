import assert from 'node:assert/strict';
import { existsSync, readdirSync } from 'node:fs';
import { after, describe, test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { inspect } from 'node:util';
import { disk, diskDict, WorkerPool } from 'serialized-element-arrays';
import { closing, drain, failingWrite, readsDuring, upTo } from '../support/arrays.js';
import { elementFiles, scratchFolder } from '../support/scratch.js';

const pool = new WorkerPool({ threads: 2 });
after(() => pool.close());

for (const layout of ['shallow', 'nested']) {
  const make = (t, entries, options) => closing(t, diskDict(entries, { layout, pool, ...options }));

  describe(`a ${layout} dictionary`, () => {
    test('is made from a Map, an object, or any iterable of pairs', async (t) => {
      const pairs = [
        ['b', { x: 1 }],
        ['a', undefined],
      ];
      const later = async function* () {
        yield* pairs;
      };
      for (const entries of [
        pairs,
        new Map(pairs),
        Object.fromEntries(pairs),
        pairs.values(),
        later(),
        await make(t, pairs),
      ]) {
        const dict = await make(t, entries);
        assert.deepEqual(
          [await drain(dict), dict.size, dict.has('a'), dict.has('c')],
          [pairs, 2, true, false],
        );
      }
    });

    test('leaves no folder when it cannot be made', async (t) => {
      const path = scratchFolder(t);
      for (const entries of ['text', 1, new Date(), [['a', 1], ['b']], [[null, 1]]]) {
        await assert.rejects(make(t, entries, { path }), { code: 'ERR_INVALID_ARGUMENT' });
      }
      await assert.rejects(make(t, { a: 1, b: Symbol() }, { path, name: 'kept' }), { key: 'b' });
      assert.deepEqual(readdirSync(path), []);
    });

    test('reads only the files asked for, and shares cached values', async (t) => {
      const dict = await make(
        t,
        upTo(5).map((n) => [n, Uint8Array.of(n)]),
      );
      assert.equal(await readsDuring(pool, () => dict.getMany([1, 'missing', 3])), 2);
      assert.equal(await readsDuring(pool, () => Promise.all(upTo(5).map(() => dict.getCached(1)))), 1);
      (await dict.getCached(1)).fill(9);
      assert.deepEqual(await dict.get(1), Uint8Array.of(1));
      assert.equal(await readsDuring(pool, () => drain(dict)), 5);
      assert.match(inspect(dict), new RegExp(`keys: 5, layout: ${layout}, size: \\d+ B, folder: `));
    });

    test('converts and transfers what it is given', async (t) => {
      const dict = await make(
        t,
        { a: [1] },
        { convert: (value) => (Array.isArray(value) ? Float64Array.from(value) : value) },
      );
      const large = new Float64Array(20_000);
      const written = dict.set('b', large, { transfer: true });
      assert.equal(large.length, 0);
      await written;
      assert.deepEqual(await drain(dict.values()), [Float64Array.of(1), new Float64Array(20_000)]);
    });

    test('computes a missing value once, and gives each caller its own', async (t) => {
      const dict = await make(t);
      const asked = [];
      const compute = async (key) => asked.push(key) && (await setImmediate({ key }));
      const results = await Promise.all([1, 1, '1', 1].map((key) => dict.getOrCompute(key, compute)));
      assert.deepEqual([asked, results], [[1, '1'], [1, 1, '1', 1].map((key) => ({ key }))]);
      assert.notEqual(results[0], results[1]);
      assert.deepEqual(await dict.getOrCompute(1, assert.fail), { key: 1 });
    });

    test('shares a failed computation, and does not remember it', async (t) => {
      const dict = await make(t, { key: 0 });
      const compute = t.mock.fn(() => assert.fail('no luck'));
      const deleted = dict.delete('key');
      await Promise.all([
        deleted,
        ...upTo(30).map(() => assert.rejects(dict.getOrCompute('key', compute), /no luck/)),
      ]);
      assert.deepEqual([compute.mock.callCount(), dict.has('key')], [1, false]);
      assert.equal(await dict.getOrCompute('key', () => 'luck'), 'luck');
    });

    test('lets a computation use other keys, and lets a set made meanwhile win', async (t) => {
      const dict = await make(t);
      const fibonacci = (n) =>
        dict.getOrCompute(n, async () => (n < 2 ? n : (await fibonacci(n - 1)) + (await fibonacci(n - 2))));
      assert.equal(await fibonacci(20), 6765);
      assert.equal(
        await dict.getOrCompute('key', () => dict.set('key', 'set').then(() => 'computed')),
        'set',
      );
    });

    test('does not bring back a key that was deleted while it was being computed', async (t) => {
      const dict = await make(t, {}, { convert: (value) => `${value}!` });
      const calls = [
        dict.getOrCompute('a', () => setImmediate('stale')),
        dict.getOrCompute('b', () => setImmediate('kept')),
        dict.set('a', 'set'),
        dict.delete('a'),
      ];
      assert.deepEqual(await Promise.all(calls), ['stale!', 'kept!', undefined, true]);
      assert.deepEqual([...dict.keys()], ['b']);
      const again = [dict.getOrCompute('c', () => 'old'), dict.clear(), dict.getOrCompute('c', () => 'new')];
      assert.deepEqual(await Promise.all(again), ['old!', undefined, 'new!']);
      assert.deepEqual(await drain(dict), [['c', 'new!']]);
    });

    test('finishes a map that waits for a write when it is closed, and does not convert the results', async (t) => {
      const dict = await make(t, { a: 1 });
      const calls = [dict.set('b', 2), dict.mapValues((x) => -x, { convert: assert.fail }), dict.close()];
      const mapped = await closing(t, calls[1]);
      await Promise.all(calls);
      assert.deepEqual(await drain(mapped.values()), [-1, -2]);
    });

    test('maps its top-level values as they were at the call', async (t) => {
      const dict = await make(
        t,
        upTo(20).map((n) => [`k${n}`, n === 19 ? n : { n }]),
      );
      const offsets = await closing(t, disk([100], { pool }));
      const mapping = dict.mapValues(
        async (value, key, { args, inputs }) => ({
          key,
          n: (value.n ?? value) * args + (await inputs.offsets.get(0)),
        }),
        { args: 2, inputs: { offsets } },
      );
      await Promise.all([dict.set('k19', -1), dict.set('k18', -1), dict.clear()]);
      const mapped = await closing(t, mapping);
      assert.deepEqual(
        await drain(mapped),
        upTo(20).map((n) => [`k${n}`, { key: `k${n}`, n: 2 * n + 100 }]),
      );
      assert.deepEqual([mapped.layout, elementFiles(dict.pathname)], [layout, []]);
    });

    test('maps into an existing dictionary, itself included, and resumes', async (t) => {
      const [dict, into] = [await make(t, { a: 1, b: 2 }), await make(t, { b: 'done' })];
      assert.equal(await dict.mapValues((n) => -n, { into, resume: true }), into);
      assert.deepEqual(await drain(into), [
        ['b', 'done'],
        ['a', -1],
      ]);
      await dict.mapValues((n) => 10 * n, { into: dict });
      assert.deepEqual([await drain(dict.values()), elementFiles(dict.pathname).length], [[10, 20], 2]);
    });

    test('reports progress, and stops on a signal', async (t) => {
      const dict = await make(t, { a: 1, b: 2 });
      const reason = new Error('enough');
      const calls = [
        (options) => drain(dict.entries(options)),
        (options) => dict.getMany(['a', 'b'], options),
        (options) =>
          closing(
            t,
            dict.mapValues((n) => n, options),
          ),
        (options) => make(t, { a: 1, b: 2 }, options),
      ];
      for (const call of calls) {
        const reports = [];
        await call({ onProgress: (progress) => reports.push(progress) });
        assert.deepEqual(reports.at(-1), { done: 2, total: 2 });
        await assert.rejects(call({ signal: AbortSignal.abort(reason) }), reason);
      }
    });

    test('finishes pending calls when it closes, and refuses new ones', async (t) => {
      const dict = await make(t);
      const pending = [dict.set('a', 1), dict.get('a'), dict.getOrCompute('b', () => setImmediate(2))];
      assert.deepEqual(await Promise.all([...pending, dict.close()]), [undefined, 1, 2, undefined]);
      assert.equal(existsSync(dict.pathname), false);
      for (const call of [() => dict.get('a'), () => dict.clear(), () => drain(dict)]) {
        await assert.rejects(call, { code: 'ERR_CLOSED' });
      }
    });
  });
}

describe('the nested layout', () => {
  const run = {
    weights: Float32Array.of(1, 2),
    notes: { tags: ['a'], none: {} },
    byEpoch: new Map([[1, 0.5]]),
  };
  const make = (t) => closing(t, diskDict({ run }, { layout: 'nested', pool }));

  test('keeps one file per leaf, where the shallow layout keeps one per key', async (t) => {
    const [nested, shallow] = [await make(t), await closing(t, diskDict({ run }, { pool }))];
    assert.deepEqual(
      [nested, shallow].map(({ pathname }) => elementFiles(pathname).length),
      [3, 1],
    );
    assert.equal(await readsDuring(pool, async () => assert.deepEqual(await nested.get('run'), run)), 3);
    assert.equal(
      await readsDuring(pool, async () => assert.equal(await nested.get(['run', 'byEpoch', 1]), 0.5)),
      1,
    );
    assert.deepEqual(
      [existsSync(nested.filename(['run', 'weights'])), nested.filename('run')],
      [true, undefined],
    );
    assert.equal(await nested.get(['run', 'weights', 0]), undefined);
  });

  test('replaces a subtree whole or not at all, and leaves no orphan', async (t) => {
    const dict = await make(t);
    const files = elementFiles(dict.pathname);
    const loop = { x: 1 };
    loop.self = loop;
    await assert.rejects(dict.set('run', { x: 1, y: { z: () => {} } }), { key: ['run', 'y', 'z'] });
    await assert.rejects(dict.set('run', loop), { code: 'ERR_UNSUPPORTED_VALUE' });
    await assert.rejects(
      failingWrite((y) => dict.set('run', { x: 1, y })),
      { key: ['run', 'y'] },
    );
    await assert.rejects(dict.set(['run', 'weights', 'x'], 1), { code: 'ERR_INVALID_ARGUMENT' });
    assert.deepEqual([await dict.get('run'), elementFiles(dict.pathname)], [run, files]);
    await dict.set('run', { only: 1 });
    assert.deepEqual([await dict.get('run'), elementFiles(dict.pathname).length], [{ only: 1 }, 1]);
  });

  test('makes the branches that a path needs', async (t) => {
    const dict = await make(t);
    await dict.set(['new', 'layers', 0], 'first');
    assert.deepEqual(await dict.get('new'), { layers: new Map([[0, 'first']]) });
  });
});

test('a computed leaf is not put into a subtree that was replaced meanwhile', async (t) => {
  const dict = await closing(t, diskDict({ m: new Map([[1, 'one']]) }, { layout: 'nested', pool }));
  const paths = [
    ['a', 'x'],
    ['b', 'x'],
    ['m', '1'],
  ];
  const computed = paths.map((path) => dict.getOrCompute(path, () => setImmediate(7)));
  await Promise.all([dict.set('a', { y: 2 }), dict.set('b', 5), dict.delete(['m', 1])]);
  assert.deepEqual(await Promise.all(computed), [7, 7, 7]);
  assert.deepEqual(await dict.getMany(['a', 'b', 'm']), [{ y: 2 }, 5, new Map([['1', 7]])]);
});

test('closing a pool waits for the stores that are being made', async () => {
  const own = new WorkerPool({ threads: 1 });
  const making = [diskDict({ a: 1 }, { pool: own }), disk(() => setImmediate([1, 2]), { pool: own })];
  await own.close();
  assert.equal(own.stats.writes, 3);
  for (const store of await Promise.all(making)) await store.close();
});
