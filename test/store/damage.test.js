import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { disk } from 'serialized-element-arrays';
import { scratchFolder } from '../support/scratch.js';
import { contentsAt, contentsOf, filled, KINDS, snapshotOf, watchWarnings } from '../support/store-kinds.js';

const [ARRAY, DICTIONARY] = KINDS;
const CONTENTS = { 0: new Float64Array(80_000).fill(1), 1: new Float64Array(80_000).fill(2) };
const onPosix = { skip: !process.getuid };

function edit(path, change) {
  fs.writeFileSync(path, change(fs.readFileSync(path, 'latin1')), 'latin1');
}

function flip(path, position) {
  const bytes = fs.readFileSync(path);
  bytes[position] ^= 4;
  fs.writeFileSync(path, bytes);
}

async function closedStore(t, kind, contents) {
  const store = await filled(kind, contents, { path: scratchFolder(t), name: 'store' });
  await store.close();
  return store.pathname;
}

for (const kind of KINDS) {
  test(`damage to a file of the ${kind.name} is reported by name, spares the rest, and is repaired by set`, async (t) => {
    const twin = await closedStore(t, kind, CONTENTS);
    let store = await kind.open(await closedStore(t, kind, CONTENTS));
    const damages = {
      'fails its checksum': (file) => flip(file, 600_000),
      truncated: (file) => fs.truncateSync(file, 10_000),
      'too long': (file) => fs.appendFileSync(file, 'x'),
      'a copy of 1.bin': (file) => fs.copyFileSync(store.filename(1), file),
      'another store': (file) => fs.copyFileSync(join(twin, '0.bin'), file),
      missing: (file) => fs.rmSync(file),
    };
    for (const [reason, damage] of Object.entries(damages)) {
      const path = store.filename(0);
      damage(path);
      // The damage must still be known after each further close.
      for (let opening = 0; opening < 3; opening++) {
        const message = new RegExp(`^(Element|Key) 0 is damaged: .*0\\.bin.*${reason}`);
        await assert.rejects(store.get(0), { code: 'ERR_CORRUPT', path, message });
        assert.ok(store.has(0));
        await store.close();
        store = await kind.open(store.pathname, { readOnly: opening === 1 });
      }
      await assert.rejects(
        store[kind === ARRAY ? 'map' : 'mapValues']((value) => value),
        { code: 'ERR_CORRUPT', path },
      );
      assert.deepEqual(await store.get(1), CONTENTS[1]);
      await store.set(0, CONTENTS[0]);
      assert.deepEqual(await store.get(0), CONTENTS[0]);
    }
    await store.close();
  });

  test(`links and pipes in the ${kind.name} are never followed`, onPosix, async (t) => {
    const outside = await closedStore(t, kind, { 0: 'a', 1: 'b' });
    const path = join(scratchFolder(t), 'store');
    fs.cpSync(outside, path, { recursive: true });
    const before = snapshotOf(outside);
    const link = (name, target = name) => {
      fs.rmSync(join(path, name), { force: true });
      fs.symlinkSync(join(outside, target), join(path, name));
    };
    link('0.bin');
    link('0.0123456789ab.tmp', '1.bin');
    link('lock.0123456789ab', '1.bin');
    fs.rmSync(join(path, '1.bin'));
    spawnSync('mkfifo', [join(path, '1.bin')]);
    const store = await kind.open(path);
    for (const key of [0, 1]) {
      await assert.rejects(store.get(key), { code: 'ERR_CORRUPT' });
      await store.set(key, 'new');
    }
    await store.close();
    assert.deepEqual(await contentsAt(kind, path), { 0: 'new', 1: 'new' });
    link('2', '.');
    await assert.rejects(kind.open(path), { code: 'ERR_CORRUPT', message: /is a link/ });
    link('store.json');
    await assert.rejects(kind.open(path), { code: 'ERR_CORRUPT', path: join(path, 'store.json') });
    assert.deepEqual(snapshotOf(outside), before);
  });
}

test(
  'a store whose files are links opens read-only, and a writer is told why it does not',
  onPosix,
  async (t) => {
    const contents = { ...CONTENTS, 4500: 'far' };
    for (const kind of [ARRAY, DICTIONARY]) {
      const original = await closedStore(t, kind, contents);
      const path = scratchFolder(t);
      for (const name of fs.readdirSync(original)) fs.symlinkSync(join(original, name), join(path, name));
      const warnings = watchWarnings(t);
      const reader = await kind.open(path, { readOnly: true });
      const real = await kind.open(original, { readOnly: true });
      assert.equal(reader.diskBytes, real.diskBytes);
      const copy = await reader[kind === ARRAY ? 'map' : 'mapValues']((value) => value);
      assert.deepEqual(
        [await contentsOf(reader), await contentsOf(copy), warnings],
        [contents, contents, []],
      );
      await assert.rejects(kind.open(path), { message: /store\.json is a link.*readOnly: true/ });
      // As for a file that git-annex has not fetched.
      fs.rmSync(real.filename(0));
      await assert.rejects(reader.get(0), {
        code: 'ERR_CORRUPT',
        message: /a link to a file that is not there/,
      });
      await Promise.all([reader.close(), real.close(), copy.close()]);
    }
  },
);

test('a subfolder that becomes a link while the store is open is not written through', onPosix, async (t) => {
  const store = await filled(ARRAY, { 4500: 'far' }, { path: scratchFolder(t) });
  const outside = join(scratchFolder(t), 'moved');
  fs.renameSync(dirname(store.filename(4500)), outside);
  fs.symlinkSync(outside, dirname(store.filename(4500)));
  const before = snapshotOf(outside);
  await assert.rejects(store.set(4501, 1), { code: 'ERR_CORRUPT' });
  await assert.rejects(store.delete(4500), { code: 'ERR_CORRUPT' });
  await store.close();
  assert.deepEqual(snapshotOf(outside), before);
});

test("a reader's computations and loops skip what the writer has deleted since", async (t) => {
  const numbers = Array.from({ length: 200 }, (_, n) => n);
  const writer = await disk(numbers, { path: scratchFolder(t), name: 'store' });
  const reader = await ARRAY.open(writer.pathname, { readOnly: true });
  const deleted = [0, 1, 70, 71, 150, 199];
  for (const index of deleted) await writer.delete(index);
  const left = numbers.filter((n) => !deleted.includes(n));
  const total = left.reduce((a, b) => a + b);
  assert.deepEqual([await reader.sum(), await reader.reduce((a, b) => a + b)], [total, total]);
  const copy = await reader.map((n) => n);
  assert.deepEqual(Object.values(await copy.toArray()), left);
  await Promise.all([copy.close(), writer.close()]);
  fs.rmSync(writer.filename(9));
  await assert.rejects(reader.sum(), { code: 'ERR_CORRUPT', index: 9 });
  await reader.close();
});

test('a reader tells a lost file from a deleted one before the array has listed either', async (t) => {
  const writer = await filled(ARRAY, { 0: 'lost', 1: 'deleted' }, { path: scratchFolder(t), name: 'store' });
  const reader = await ARRAY.open(writer.pathname, { readOnly: true });
  fs.rmSync(writer.filename(0));
  await assert.rejects(reader.get(0), { code: 'ERR_CORRUPT' });
  await writer.delete(1);
  await assert.rejects(reader.get(1), { code: 'ERR_UNASSIGNED' });
  await writer.close();
  await assert.rejects(reader.get(0), { code: 'ERR_CORRUPT' });
  await assert.rejects(reader.get(1), { code: 'ERR_UNASSIGNED' });
  await reader.close();
});

test('a newer store is refused untouched', async (t) => {
  const path = await closedStore(t, ARRAY, { 0: 1 });
  edit(join(path, 'store.json'), (text) => text.replace('"version": 2', '"version": 3'));
  const before = snapshotOf(path);
  await assert.rejects(ARRAY.open(path), { code: 'ERR_FORMAT_VERSION', message: /version 3.*Upgrade/ });
  assert.deepEqual(snapshotOf(path), before);
});

test('an array opens without its log, with a warning, and a dictionary is refused untouched', async (t) => {
  const warnings = watchWarnings(t);
  const damages = [
    (log) => flip(log, 60),
    (log) => edit(log, (text) => text.replace(/.*\n$/, '')),
    fs.truncateSync,
    fs.rmSync,
  ];
  for (const damage of damages) {
    const [array, dictionary] = [
      await closedStore(t, ARRAY, { 3: 'a' }),
      await closedStore(t, DICTIONARY, { 3: 'a' }),
    ];
    for (const path of [array, dictionary]) damage(join(path, 'index.log'));
    assert.deepEqual(await contentsAt(ARRAY, array), { 3: 'a' });
    assert.deepEqual(warnings.splice(0), ['INDEX_LOG_DAMAGED']);
    const before = snapshotOf(dictionary);
    await assert.rejects(DICTIONARY.open(dictionary), {
      code: 'ERR_CORRUPT',
      path: join(dictionary, 'index.log'),
    });
    assert.deepEqual(snapshotOf(dictionary), before);
  }
});

test('a log whose last write is cut short or partly zeros opens without that write', async (t) => {
  const store = await filled(
    DICTIONARY,
    { 0: 'a', 1: 'b', 2: 'c' },
    { path: scratchFolder(t), name: 'store' },
  );
  const log = join(store.pathname, 'index.log');
  const start = fs.statSync(log).size;
  await Promise.all([store.delete(0), store.delete(1), store.delete(2)]);
  const whole = fs.readFileSync(log);
  const last = whole.lastIndexOf('\n', -2) + 1;
  assert.ok(last >= start && String(whole.subarray(last)).match(/delete/g).length > 1);
  const keysWith = async (bytes) => {
    fs.writeFileSync(log, bytes);
    const reader = await DICTIONARY.open(store.pathname, { readOnly: true });
    await reader.close();
    return [...reader.keys()];
  };
  const without = await keysWith(whole.subarray(0, last));
  assert.ok(without.includes(2));
  for (const end of [last + 3, last + 20, whole.length - 2]) {
    assert.deepEqual(await keysWith(whole.subarray(0, end)), without);
    assert.deepEqual(await keysWith(Buffer.from(whole).fill(0, last, end)), without);
  }
  await store.close();
});

test('what editors and version control do to the text files is not damage', async (t) => {
  const path = await closedStore(t, DICTIONARY, { 0: 'a' });
  edit(join(path, 'store.json'), (text) => JSON.stringify(JSON.parse(text), null, '\t'));
  for (const name of ['store.json', 'index.log'])
    edit(join(path, name), (text) => `\xef\xbb\xbf${text}\n`.replaceAll('\n', '\r\n'));
  assert.deepEqual(await contentsAt(DICTIONARY, path), { 0: 'a' });
});
