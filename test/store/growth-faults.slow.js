import assert from 'node:assert/strict';
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { inspect, isDeepStrictEqual } from 'node:util';
import { disk, SerializedElementArray } from 'serialized-element-arrays';
import { faultyPool } from '../support/io-faults.js';
import { recordedPool } from '../support/power-cut.js';
import { elementFiles, scratchFolder } from '../support/scratch.js';
import { contentsOf, KINDS, watchWarnings } from '../support/store-kinds.js';

const stateOf = async (store) => ({
  shape: store.shape,
  attributes: store.attributes,
  contents: await contentsOf(store),
});

async function stateAt(kind, path, options) {
  const store = await kind.open(path, { readOnly: true, ...options });
  return stateOf(store).finally(() => store.close());
}

/** An invalid Date is not equal to itself. */
const textOf = (value) => inspect(value, { depth: null, maxArrayLength: null });

const CHANGES = {
  push: (array) => array.push('pushed'),
  'resize down': (array) => array.resize(1),
  'resize up': (array) => array.resize(3),
  setAttributes: (array) => array.setAttributes({ step: array.length }),
  'set with cache': (array) => array.set(2, 'cached', { cache: true }),
};

test('a durable array has its old shape and attributes or its new ones, whenever the power is cut', async (t) => {
  const { pool, root, mark, cuts } = await recordedPool(t);
  const array = await disk(['a', 'b'], { path: root, name: 'store', pool, durable: true });
  const states = [];
  for (const change of [() => {}, ...Object.values(CHANGES), CHANGES.push, () => array.close()]) {
    await change(array);
    mark();
    states.push(await stateAt(KINDS[0], array.pathname));
  }
  const later = [...cuts()].filter(({ marks }) => marks > 0);
  assert.ok(later.length > states.length);
  for (const { marks, folder } of later) {
    const found = await stateAt(KINDS[0], join(folder, 'store'));
    assert.ok(
      states.slice(marks - 1, marks + 1).some((state) => isDeepStrictEqual(found, state)),
      JSON.stringify({ marks, found }),
    );
    // Files that were cut off, or pushed and not logged, must not come back.
    const writer = await SerializedElementArray.open(join(folder, 'store'), { durable: false });
    await writer.resize(9);
    await writer.close();
    assert.deepEqual((await stateAt(KINDS[0], writer.pathname)).contents, found.contents);
  }
});

for (const [mode, options] of Object.entries({
  temporary: {},
  kept: { cleanup: false },
  durable: { cleanup: false, durable: true },
})) {
  test(`a ${mode} array grows and shrinks whole or not at all, whichever operation fails`, async (t) => {
    watchWarnings(t);
    const { pool, attempt } = await faultyPool(t);
    const array = await disk(['a', 'b', 'c'], { ...options, path: scratchFolder(t), pool });
    for (const [name, change] of Object.entries(CHANGES)) {
      for (let nth = 1, wasHit = true; wasHit; nth++) {
        await Promise.all([
          array.resize(name === 'resize up' ? 2 : 3),
          array.set(1, 'b'),
          array.setAttributes({}),
        ]);
        if (array.length === 3) await array.set(2, 'c');
        const before = await stateOf(array);
        const outcome = await attempt(() => change(array), 'EIO', nth);
        ({ wasHit } = outcome);
        const [after, where] = [await stateOf(array), `${name}, operation ${nth}`];
        assert.equal(isDeepStrictEqual(after, before), outcome.status === 'rejected', where);
        if (mode === 'temporary') continue;
        assert.deepEqual(await stateAt(KINDS[0], array.pathname), after, where);
        await array.resize(5);
        assert.deepEqual((await stateAt(KINDS[0], array.pathname)).contents, after.contents, where);
        assert.equal(elementFiles(array.pathname).length, array.assignedCount, where);
      }
    }
    await array.close();
  });
}

test('a refresh that fails leaves the reader as it was, and the next one works', async (t) => {
  const { pool, attempt } = await faultyPool(t);
  const writer = await disk([0], { path: scratchFolder(t), name: 'store' });
  const reader = await SerializedElementArray.open(writer.pathname, { readOnly: true, pool });
  for (let nth = 1, wasHit = true; wasHit; nth++) {
    const before = [reader.shape, reader.attributes];
    await Promise.all([writer.resize(nth % 2), writer.push(nth), writer.setAttributes({ nth })]);
    const outcome = await attempt(() => reader.refresh(), 'EIO', nth);
    ({ wasHit } = outcome);
    if (outcome.reason) assert.deepEqual([reader.shape, reader.attributes], before);
    if (outcome.reason) await reader.refresh();
    assert.deepEqual(await stateOf(reader), await stateOf(writer));
  }
  await Promise.all([reader.close(), writer.close()]);
});

for (const [name, kind] of Object.entries({ array: KINDS[0], shallow: KINDS[1] })) {
  test(`the version 1 store '${name}' is upgraded whole by its first write, whichever operation fails`, async (t) => {
    watchWarnings(t);
    const { pool, attempt } = await faultyPool(t);
    const golden = new URL(`../golden/${name}`, import.meta.url);
    const before = await stateAt(kind, golden);
    const path = join(scratchFolder(t), 'store');
    const versionOf = () => JSON.parse(readFileSync(join(path, 'store.json'))).version;
    cpSync(golden, path, { recursive: true });
    await (await kind.open(path, { pool })).close();
    assert.equal(versionOf(), 1);
    const store = await kind.open(path, { pool });
    for (let nth = 1; (await attempt(() => store.set(20, 'new'), 'ENOSPC', nth)).reason; nth++) {
      assert.equal(textOf(await stateAt(kind, path)), textOf(before));
    }
    await store.close();
    assert.equal(versionOf(), 2);
    before.contents[20] = 'new';
    assert.equal(textOf(await stateAt(kind, path)), textOf(before));
  });
}

test('a version 1 array takes resize', async (t) => {
  const path = join(scratchFolder(t), 'store');
  cpSync(new URL('../golden/array', import.meta.url), path, { recursive: true });
  const array = await SerializedElementArray.open(path);
  const { contents } = await stateOf(array);
  await array.resize(60);
  await array.set([59, 99], 'last');
  assert.deepEqual(await stateAt(KINDS[0], path), {
    shape: [60, 100],
    attributes: array.attributes,
    contents: { ...contents, 5999: 'last' },
  });
  await array.close();
});
