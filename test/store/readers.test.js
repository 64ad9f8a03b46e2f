import assert from 'node:assert/strict';
import { rmSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { zip } from 'serialized-element-arrays';
import { closing, drain } from '../support/arrays.js';
import { scratchFolder } from '../support/scratch.js';
import { sharedCounters, sharedPool, sparse, until } from '../support/shared-pool.js';
import { contentsOf, filled, KINDS } from '../support/store-kinds.js';

const { pool, store, generate } = sharedPool({ threads: 1 });

async function writerAndReader(t, kind, contents) {
  const writer = await filled(kind, contents, { path: scratchFolder(t), name: 'store', pool });
  const reader = await kind.open(writer.pathname, { readOnly: true, pool });
  return [await closing(t, writer), await closing(t, reader)];
}

for (const kind of KINDS) {
  test(`refresh brings a reader of the ${kind.name} its writer's elements and attributes`, async (t) => {
    const [writer, reader] = await writerAndReader(t, kind, { 0: 'a', 1: 'b' });
    assert.equal(await reader.getCached(0), 'a');
    const replaced = writer.setAttributes({ step: 2 });
    assert.deepEqual(writer.attributes, { step: 2 });
    await Promise.all([
      replaced,
      writer.set(0, 'new'),
      writer.delete(1),
      writer.set(4500, 'far'),
      writer.refresh(),
    ]);
    assert.deepEqual([reader.has(4500), reader.attributes], [false, {}]);
    const [, cached] = await Promise.all([reader.refresh(), reader.getCached(0)]);
    assert.deepEqual([cached, await contentsOf(reader)], ['new', { 0: 'new', 4500: 'far' }]);
    assert.deepEqual(
      [reader.attributes, reader.has(1), reader.diskBytes],
      [{ step: 2 }, false, writer.diskBytes],
    );
  });

  test(`a computation on a reader of the ${kind.name} takes a deleted element for a hole, and a lost one for damage`, async (t) => {
    const [writer, reader] = await writerAndReader(t, kind, { 0: 1, 1: 2, 2: 4, 3: 8 });
    await writer.delete(1);
    await Promise.all([writer.delete(2), writer.set(2, 16)]);
    const result = await closing(
      t,
      (reader.map ?? reader.mapValues).call(reader, (x) => -x),
    );
    assert.deepEqual(await contentsOf(result), { 0: -1, 2: -16, 3: -8 });
    await writer.delete(3);
    assert.equal(await reader.lazy().sum(), 17);
    await writer.close();
    await reader.refresh();
    rmSync(reader.filename(0));
    await assert.rejects(reader.lazy().sum(), { code: 'ERR_CORRUPT' });
  });

  test(`refresh refuses another ${kind.name} in the same place`, async (t) => {
    const path = scratchFolder(t);
    await (await kind.create({ path, name: 'store', pool })).close();
    const reader = await closing(t, kind.open(`${path}/store`, { readOnly: true, pool }));
    rmSync(reader.pathname, { recursive: true });
    await closing(t, kind.create({ path, name: 'store', pool }));
    await assert.rejects(reader.refresh(), { code: 'ERR_CORRUPT', message: /replaced/ });
  });
}

test("refresh follows an array's length both ways", async (t) => {
  const [writer, reader] = await writerAndReader(t, KINDS[0], { 0: 'a', 3: 'b' });
  await Promise.all([writer.resize(2), writer.push('c')]);
  await assert.rejects(reader.get(3), { code: 'ERR_UNASSIGNED' });
  await reader.refresh();
  assert.deepEqual(await reader.toArray(), sparse(3, { 0: 'a', 2: 'c' }));
});

test("an input's element that the writer deletes is a hole, before the job or during it", async (t) => {
  const [writer, reader] = await writerAndReader(t, KINDS[0], { 0: 'a', 1: 'b', 2: 'c' });
  await writer.delete(0);
  const flags = sharedCounters(2);
  const probing = generate(
    [1],
    async (_, { inputs: { reader }, args }) => {
      Atomics.store(args, 0, 1);
      Atomics.wait(args, 1, 0, 30_000);
      return [reader.has(0), await reader.get(1).catch((error) => error.code), await reader.get(2)];
    },
    { inputs: { reader }, args: flags },
  );
  await until(() => flags[0] === 1);
  await writer.delete(1);
  Atomics.store(flags, 1, 1);
  Atomics.notify(flags, 1);
  assert.deepEqual(await drain(await probing), [[false, 'ERR_UNASSIGNED', 'c']]);
});

test('an error names the damaged element as the caller knows it', async (t) => {
  for (const kind of KINDS.slice(1)) {
    const dictionary = await closing(t, kind.create({ pool }));
    for (const key of 'abcd') await dictionary.set(key, 1);
    await dictionary.delete('a');
    writeFileSync(dictionary.filename('b'), 'damaged');
    for (const call of [
      () => dictionary.mapValues((x) => x),
      () => dictionary.lazy().sum(),
      () => drain(dictionary),
    ]) {
      await assert.rejects(call, { code: 'ERR_CORRUPT', key: 'b', message: /^Key 'b'/ });
    }
  }
  const array = await store([0, 1, 2, 3].map(() => new Float64Array(70_000)));
  writeFileSync(array.filename(3), 'damaged');
  const view = array.slice(2);
  const calls = [
    () => view.map((x) => x),
    () => view.sum(),
    () => zip(array.slice(0, 2), view).toArray(),
    () => view.get(1),
  ];
  for (const call of calls)
    await assert.rejects(call, { code: 'ERR_CORRUPT', index: 1, message: /^Element 1 / });
  await assert.rejects(
    generate([1], (_, { inputs }) => inputs.view.get(1), { inputs: { view } }),
    ({ index, cause }) => index === 0 && cause.index === 1 && cause.code === 'ERR_CORRUPT',
  );
});
