import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { disk, WorkerPool } from 'serialized-element-arrays';
import { sealElement, sealManifest } from '../support/fuzz-store.js';
import { runProgram } from '../support/program.js';
import { scratchFolder } from '../support/scratch.js';
import { contentsOf, filled, KINDS, randomSource } from '../support/store-kinds.js';

const ramp = (length) => new Float32Array(length).map((_, n) => n);
const CONTENTS = { 0: ramp(1_200_000), 1: { label: 'small', data: ramp(1000) }, 2: 7 };
const PLAIN_BYTES = 4_800_000;
const isSmall = (store) => store.diskBytes < PLAIN_BYTES / 10;

for (const [kind, compression] of [
  [KINDS[0], 'zstd'],
  [KINDS[1], { codec: 'lz4', level: 3 }],
]) {
  test(`the ${kind.name} remembers its compression, and hands it on unless told otherwise`, async (t) => {
    const made = await filled(
      kind,
      { 1: CONTENTS[1], 2: 7 },
      { path: scratchFolder(t), name: 'a', compression },
    );
    await made.close();
    const store = await kind.open(made.pathname);
    await store.set(0, CONTENTS[0]);
    const map = (options) => store[kind === KINDS[0] ? 'map' : 'mapValues']((value) => value, options);
    const stores = [store, await map(), await map({ compression: false })];
    assert.deepEqual(stores.map(isSmall), [true, true, false]);
    for (const each of stores) {
      assert.deepEqual(await contentsOf(each), CONTENTS);
      await each.close();
    }
    const plain = await kind.open(made.pathname, { compression: false });
    await plain.set(3, CONTENTS[0]);
    assert.deepEqual([isSmall(plain), await plain.get(0)], [false, CONTENTS[0]]);
    await plain.close();
  });
}

test('disk copies a stored array that it is asked to compress', async () => {
  const plain = await disk([CONTENTS[0]]);
  const small = await disk(plain, { compression: 'lz4' });
  assert.deepEqual([isSmall(plain), isSmall(small), await small.get(0)], [false, true, CONTENTS[0]]);
  await Promise.all([plain.close(), small.close()]);
});

test('noise is stored as it is', async () => {
  const below = randomSource(1);
  const noise = new Uint8Array(600_000).map(() => below(256));
  const array = await disk([noise], { compression: 'zstd' });
  assert.ok(readFileSync(array.filename(0)).subarray(-noise.length).equals(noise));
  assert.ok(array.diskBytes < noise.length + 128);
  await array.close();
});

test('the cache counts a value at its size in memory', async () => {
  const pool = new WorkerPool({ threads: 1, cacheBytes: 1_500_000 });
  const array = await disk([new Uint8Array(1_000_000), new Uint8Array(1_000_000)], {
    pool,
    compression: 'lz4',
  });
  for (const index of [0, 1, 0]) await array.getCached(index);
  assert.equal(pool.stats.cacheHits, 0);
  await array.close();
  await pool.close();
});

test('a wrong compression is refused before anything is made, and an unknown name lists the known ones', async (t) => {
  const path = scratchFolder(t);
  for (const [compression, message] of [
    ['gzip', /'gzip'.*'zstd' and 'lz4'/],
    [{ codec: 'constructor' }, /'zstd' and 'lz4'/],
    [true, /'zstd' and 'lz4'/],
    [{ codec: 'zstd', level: 23 }, /from 1 to 22/],
    [{ codec: 'lz4', level: '3' }, /from 1 to 12/],
    [{ codec: 'zstd', clevel: 5 }, /\{ codec, level \}/],
  ]) {
    await assert.rejects(disk([1], { path, compression }), { code: 'ERR_INVALID_ARGUMENT', message });
  }
  assert.deepEqual(readdirSync(path), []);
});

test('an unknown codec in a file lists the known ones', async (t) => {
  const array = await disk([ramp(1000)], { path: scratchFolder(t), name: 'a', compression: 'zstd' });
  const refusal = { code: 'ERR_FORMAT_VERSION', message: /'zstd' and 'lz4'/ };
  writeFileSync(array.filename(0), sealElement(readFileSync(array.filename(0)).fill(3, 54, 55)));
  await assert.rejects(array.get(0), refusal);
  await array.close();
  const manifest = join(array.pathname, 'store.json');
  writeFileSync(manifest, sealManifest(readFileSync(manifest, 'utf8').replace('zstd', 'brotli')));
  await assert.rejects(KINDS[0].open(array.pathname), refusal);
});

for (const compression of ['zstd', 'lz4']) {
  test(`${compression} blocks that claim another size than they decode to are refused`, async (t) => {
    const array = await disk([new Uint8Array(500_000)], { compression });
    t.after(() => array.close());
    const original = readFileSync(array.filename(0));
    for (const [length, blockSize] of [
      [5000, 2 ** 19],
      [500_001, 2 ** 19],
      [2 ** 22, 2 ** 22],
      [2 ** 31, 2 ** 19],
      [2 ** 31, 2 ** 31],
    ]) {
      const bytes = Buffer.from(original);
      bytes.writeUIntLE(length, 36, 6);
      bytes.writeUInt32LE(blockSize, 44);
      writeFileSync(array.filename(0), sealElement(bytes));
      await assert.rejects(array.get(0), { code: 'ERR_CORRUPT', index: 0 });
    }
  });
}

test('without WebAssembly, lz4 works, and zstd works or says what it needs', async () => {
  const { stdout, stderr } = await runProgram(
    `for (const compression of ['lz4', 'zstd']) {
      const read = sea.disk([new Uint8Array(999).fill(7)], { compression }).then((array) => array.get(0));
      console.log(await read.then((value) => value[998], (error) => error.message));
    }`,
    { flags: ['--jitless'] },
  );
  assert.match(stdout, /^7\n(7|.*zstd needs WebAssembly.*)\n$/, stderr);
});
