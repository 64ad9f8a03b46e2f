import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import {
  disk,
  diskDict,
  SerializedElementArray,
  SerializedElementDict,
  WorkerPool,
} from 'serialized-element-arrays';
import { runProgram } from '../support/program.js';
import { scratchFolder } from '../support/scratch.js';
import { contentsAt, contentsOf, filled, KINDS, snapshotOf } from '../support/store-kinds.js';

const CONTENTS = { 0: undefined, 2: { a: 1, b: new Map([[1, Float32Array.of(2)]]) }, 4500: 'far' };
const attributes = { unit: 'µm', axes: [{ step: 0.1 }], 7: null };

for (const kind of KINDS) {
  test(`the ${kind.name} reopens after a copy or a move, closed or not, and reads no element to do so`, async (t) => {
    const path = scratchFolder(t);
    const store = await filled(kind, { ...CONTENTS, 1: 'gone' }, { path, cleanup: false, attributes });
    await store.delete(1);
    const copies = ['copied while open', 'données d’été 2'].map((name) => join(path, name));
    fs.cpSync(store.pathname, copies[0], { recursive: true });
    assert.deepEqual(await contentsAt(kind, copies[0]), CONTENTS);
    await store.close();
    fs.renameSync(store.pathname, copies[1]);
    const pool = new WorkerPool({ threads: 1 });
    const moved = await kind.open(pathToFileURL(copies[1]), { pool });
    assert.deepEqual([moved.attributes, moved.shape, moved.layout], [attributes, store.shape, store.layout]);
    assert.deepEqual(
      [moved.has(0), moved.has(1), moved.diskBytes, pool.stats.reads],
      [true, false, store.diskBytes, 0],
    );
    assert.deepEqual(await contentsOf(moved), CONTENTS);
    await Promise.all([moved.close(), pool.close()]);
  });

  test(`stray files in the ${kind.name} are ignored and left alone`, async (t) => {
    const store = await filled(kind, CONTENTS, { path: scratchFolder(t), name: 'store' });
    await store.close();
    const strays = [
      '.DS_Store',
      'Thumbs.db',
      'store.json~',
      '._0.bin',
      '0.bin.bak',
      '01.bin',
      '0 (1).bin',
      'a.tmp',
      '9',
      'notes/1.bin',
      '7/3.bin',
    ];
    for (const name of ['notes', '7']) fs.mkdirSync(join(store.pathname, name));
    for (const name of strays) fs.writeFileSync(join(store.pathname, name), name);
    assert.deepEqual(await contentsAt(kind, store.pathname), CONTENTS);
    for (const name of strays) assert.equal(fs.readFileSync(join(store.pathname, name), 'utf8'), name);
  });

  test(`a reader changes nothing in the ${kind.name}, and neither does making it again`, async (t) => {
    const path = scratchFolder(t);
    const store = await filled(kind, CONTENTS, { path, name: 'store' });
    await store.close();
    const before = snapshotOf(path);
    const reader = await kind.open(store.pathname, { readOnly: true });
    await assert.rejects(reader.set(0, 1), { code: 'ERR_READ_ONLY' });
    await assert.rejects(reader.delete(0), { code: 'ERR_READ_ONLY' });
    await reader.close();
    for (const cleanup of [false, true])
      await assert.rejects(kind.create({ path, name: 'store', cleanup }), { code: 'EEXIST' });
    const other = KINDS[kind === KINDS[0] ? 1 : 0];
    await assert.rejects(other.open(store.pathname), {
      code: 'ERR_INVALID_ARGUMENT',
      message: /Use Serialized/,
    });
    assert.deepEqual(snapshotOf(path), before);
  });
}

test('a folder that is not a store is neither opened nor taken for a new one', async (t) => {
  const path = scratchFolder(t);
  const files = { photos: '0.bin', logs: 'index.log', app: 'store.json' };
  for (const [name, file] of Object.entries(files)) {
    fs.mkdirSync(join(path, name));
    fs.writeFileSync(join(path, name, file), '{}');
  }
  fs.writeFileSync(join(path, 'file'), 'text');
  const before = snapshotOf(path);
  for (const name of [...Object.keys(files), 'file']) {
    await assert.rejects(SerializedElementArray.open(join(path, name)), /not (describe )?a store/);
    await assert.rejects(disk([1], { path, name }), { code: 'EEXIST' });
  }
  await assert.rejects(SerializedElementArray.open(join(path, 'nothing')), { code: 'ENOENT' });
  assert.deepEqual(snapshotOf(path), before);
});

test('a misspelt option is refused, where ignoring it would remove or lock a store', async (t) => {
  const path = scratchFolder(t);
  await assert.rejects(disk([1], { path, cleanUp: false }), /Did you mean cleanup\?/);
  await assert.rejects(SerializedElementArray.open(path, { read_only: true }), /Did you mean readOnly\?/);
});

test('a temporary dictionary says why it cannot be opened', async () => {
  const dictionary = await diskDict({ a: 1 });
  await assert.rejects(
    SerializedElementDict.open(dictionary.pathname, { readOnly: true }),
    /temporary dictionary/,
  );
  await dictionary.close();
});

test('keys keep their type and order through thousands of changes, in a log that stays short', async (t) => {
  const dictionary = await diskDict([], { path: scratchFolder(t), name: 'store', layout: 'nested' });
  const keys = ['b', 1, '1', Number.NaN, 'A', 'a', '../x', '\ud800\n', ''];
  for (const key of keys) await dictionary.set(key, key);
  for (let round = 0; round < 30; round++) {
    await Promise.all(
      Array.from({ length: 50 }, (_, n) => [dictionary.set(-1 - n, {}), dictionary.delete(-1 - n)]).flat(),
    );
  }
  assert.ok(fs.statSync(join(dictionary.pathname, 'index.log')).size < 50_000);
  const reader = await SerializedElementDict.open(dictionary.pathname, { readOnly: true });
  assert.deepEqual([[...reader.keys()], await reader.getMany(keys)], [keys, keys]);
  await Promise.all([reader.close(), dictionary.close()]);
});

test('readOnly works in a folder that cannot be written, and a writer is told so', {
  skip: !process.getuid,
}, async (t) => {
  // Another user may not be able to reach TMPDIR.
  const path = fs.mkdtempSync('/tmp/scratch-');
  t.after(() => fs.rmSync(path, { recursive: true }));
  const array = await disk([1, 2], { path, name: 'store' });
  await array.close();
  fs.chmodSync(path, 0o755);
  fs.chmodSync(array.pathname, 0o555);
  // Root may write anywhere, so the program gives that up once its worker has loaded.
  const { stdout, stderr } = await runProgram(`const pool = new sea.WorkerPool({ threads: 1 });
    await (await sea.disk([0], { pool })).close();
    if (process.getuid() === 0) process.seteuid(65534);
    const open = (options) => sea.SerializedElementArray.open(${JSON.stringify(array.pathname)}, { pool, ...options });
    console.log((await (await open({ readOnly: true })).toArray()).join(), await open().catch((error) => error.message));`);
  fs.chmodSync(array.pathname, 0o755);
  assert.match(stdout, /^1,2 EACCES.*readOnly: true/, stderr);
});
