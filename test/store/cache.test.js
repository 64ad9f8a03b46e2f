import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { disk, release, WorkerPool } from 'serialized-element-arrays';
import { closing, failingWrite, Unboxed } from '../support/arrays.js';
import { sharedPool, until, upTo } from '../support/shared-pool.js';
import { filled, KINDS } from '../support/store-kinds.js';

const { pool, store, counted } = sharedPool();

for (const kind of KINDS) {
  test(`a value set with cache in the ${kind.name} is read back for nothing, and is never detached`, async (t) => {
    const kept = await closing(t, kind.create({ pool }));
    const [given, taken] = [1, 2].map((n) => new Float64Array(20_000).fill(n));
    const { reads } = await counted(async () => {
      const writes = [
        kept.set(0, given, { cache: true }),
        kept.set(1, taken, { cache: true, transfer: true }),
      ];
      const [first, second] = await Promise.all([kept.getCached(0), kept.getCached(1), ...writes]);
      release([first, second]);
      assert.deepEqual([first === given, first.length, taken.length, second.at(-1)], [true, 20_000, 0, 2]);
    });
    assert.deepEqual([reads, (await kept.get(1)).at(-1)], [0, 2]);
    await assert.rejects(failingWrite((value) => kept.set(0, value, { cache: true })));
    assert.deepEqual(await kept.getCached(0), given);
    await kept.set(0, 'plain');
    assert.equal(await kept.getCached(0), 'plain');
  });

  test(`prefetch fills the ${kind.name}'s cache, and leaves failures for the real read`, async (t) => {
    const kept = await closing(t, filled(kind, { 0: 'a', 1: 'b', 2: 'c' }, { pool }));
    writeFileSync(kept.filename(2), 'damaged');
    const { reads, cacheMisses } = await counted(async () => {
      assert.equal(kept.prefetch([0, 1, 2, 3, -1, null]), undefined);
      assert.deepEqual([await kept.getCached(1), await kept.getCached(0)], ['b', 'a']);
    });
    assert.deepEqual([reads, cacheMisses], [2, 0]);
    await assert.rejects(kept.getCached(2), { code: 'ERR_CORRUPT' });
    kept.prefetch([1]);
    assert.deepEqual((await Promise.all([kept.set(1, 'new'), kept.getCached(1)]))[1], 'new');
    assert.throws(() => kept.prefetch(1), { code: 'ERR_INVALID_ARGUMENT' });
  });
}

test('prefetch works through views and hooks', async () => {
  const array = await store([{ boxed: 1 }, { boxed: 2 }]);
  for (const [other, expected] of [
    [array.slice(1), { boxed: 2 }],
    [new Unboxed(array), 1],
  ]) {
    const { reads } = pool.stats;
    other.prefetch([0]);
    await until(() => pool.stats.reads > reads);
    assert.deepEqual([await other.getCached(0), pool.stats.reads - reads], [expected, 1]);
  }
});

test("a caller's read goes ahead of a prefetch, and closing drops what is left of one", async (t) => {
  const own = await closing(t, new WorkerPool({ threads: 1 }));
  const array = await disk(upTo(1500), { pool: own });
  array.prefetch(upTo(1500));
  assert.deepEqual(await Promise.all([array.get(1499), array.getCached(1498)]), [1499, 1498]);
  await array.close();
  assert.ok(own.stats.reads < 1400, `${own.stats.reads} reads`);
});

test('a buffer that an iterable fills again is not cached', async () => {
  const [array, buffer] = [await store([0, 0]), new Uint8Array(1)];
  function* refilled() {
    for (const n of [1, 2]) yield buffer.fill(n);
  }
  await array.setRange(0, refilled(), { cache: true });
  assert.deepEqual(await array.getCached(0), Uint8Array.of(1));
});
