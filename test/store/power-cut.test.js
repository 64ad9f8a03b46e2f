import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { isDeepStrictEqual } from 'node:util';
import { SerializedElementArray } from 'serialized-element-arrays';
import { recordedPool } from '../support/power-cut.js';
import { contentsAt, contentsOf, filled, KINDS } from '../support/store-kinds.js';

/** Runs some calls, and returns each power cut after which the store held neither the old state nor the new. */
async function losses(t, kind, durable, compression) {
  const { pool, root, mark, cuts } = await recordedPool(t);
  let store = await kind.create({ path: join(root, 'made'), name: 'store', pool, durable, compression });
  const calls = [
    () => {},
    () => store.set(0, 'first'),
    () => store.set(0, 'second'),
    () => store.set(4500, { a: 1, b: { c: 2 } }),
    () => store.set(4500, { d: new Uint8Array(70_000).fill(3) }),
    async () => {
      await store.close();
      store = await kind.open(store.pathname, { pool });
    },
    () => store.delete(0),
    () =>
      kind.name === 'array'
        ? SerializedElementArray.generate([1], () => 'computed', { into: store.slice(1, 2) })
        : store.clear(),
  ];
  const states = [undefined];
  for (const call of calls) {
    await call();
    mark();
    states.push(await contentsOf(store));
  }
  await store.close();
  const lost = [];
  for (const { marks, folder } of cuts()) {
    const path = join(folder, 'made', 'store');
    const found = existsSync(join(path, 'store.json'))
      ? await contentsAt(kind, path, { readOnly: true }).catch((error) => error.message)
      : undefined;
    if (!states.slice(marks, marks + 2).some((state) => isDeepStrictEqual(found, state)))
      lost.push({ marks, found });
  }
  return lost;
}

for (const kind of KINDS) {
  test(`a durable ${kind.name} loses nothing, whenever the power is cut`, async (t) => {
    assert.deepEqual(await losses(t, kind, true), []);
  });
}

test('a durable, compressed store loses nothing either', async (t) => {
  assert.deepEqual(await losses(t, KINDS[0], true, 'zstd'), []);
});

test('the same power cuts do lose writes that were not durable', async (t) => {
  assert.notDeepEqual(await losses(t, KINDS[0], false), []);
});

test('a write survives in a store that only open() made durable', async (t) => {
  const { pool, root, cuts } = await recordedPool(t);
  await (await KINDS[1].create({ path: root, name: 'store', pool })).close();
  const store = await KINDS[1].open(join(root, 'store'), { pool, durable: true });
  await store.set(1, 'safe');
  const { folder } = [...cuts()].at(-1);
  assert.deepEqual(await contentsAt(KINDS[1], join(folder, 'store')), { 1: 'safe' });
  await store.close();
});

test('opening and closing a dictionary without durable does not put its old keys at risk', async (t) => {
  const { pool, root, mark, cuts } = await recordedPool(t);
  await (await filled(KINDS[1], { 1: 'old' }, { path: root, name: 'store', pool, durable: true })).close();
  mark();
  await (await KINDS[1].open(join(root, 'store'), { pool, durable: false })).close();
  const later = [...cuts()].filter(({ marks }) => marks === 1);
  assert.ok(later.length > 0);
  for (const { folder } of later)
    assert.deepEqual(await contentsAt(KINDS[1], join(folder, 'store')), { 1: 'old' });
});
