import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { disk, diskDict, SerializedElementArray } from 'serialized-element-arrays';
import { FAULTS, faultyPool } from '../support/io-faults.js';
import { elementFiles, scratchFolder } from '../support/scratch.js';
import { contentsAt, contentsOf, filled, KINDS, watchWarnings } from '../support/store-kinds.js';

const BEFORE = { 0: 'old', 1: { a: 1, b: { c: 2 } } };
const LARGE = new Uint8Array(600_000).fill(7);
const MODES = { temporary: {}, kept: { cleanup: false }, durable: { cleanup: false, durable: true } };

/** Each call, with the key that it changes and the value that it leaves there. */
const CALLS = {
  'set of a new key': [4500, 'new', (store) => store.set(4500, 'new')],
  'set over a value': [0, 'newer', (store) => store.set(0, 'newer')],
  'set of borrowed buffers': [0, LARGE, (store) => store.set(0, LARGE)],
  'set of a tree': [1, { d: 3, e: 4 }, (store) => store.set(1, { d: 3, e: 4 })],
  delete: [1, undefined, (store) => store.delete(1)],
  'a kernel with into': [0, 'computed', computeInto],
};

async function computeInto(store, dictionary) {
  if (!store.slice) return dictionary.mapValues(() => 'computed', { into: store });
  return SerializedElementArray.generate([1], () => 'computed', { into: store.slice(0, 1) });
}

/**
 * Calls `step` with the 1st, 2nd, … operation failing, until a call gets through untouched. The four error
 * codes take the same paths, so they take turns; FAULTS=all tries each at every operation.
 */
async function sweep({ attempt, openFiles }, name, step) {
  const codes = FAULTS.filter((fault) => fault !== 'short');
  const rounds = process.env.FAULTS === 'all' ? FAULTS.map((fault) => [fault]) : [codes, ['short']];
  for (const faults of rounds) {
    for (let nth = 1, wasHit = true; wasHit; nth++) {
      const fault = faults[nth % faults.length];
      const where = `${name}, ${fault} at operation ${nth}`;
      await step(async (call) => {
        const outcome = await attempt(call, fault, nth);
        ({ wasHit } = outcome);
        if (outcome.reason) assert.equal(outcome.reason.code, fault, `${where}: ${outcome.reason.stack}`);
        if (fault !== 'short' && nth === 1) assert.ok(wasHit, `${where} was never reached`);
        return outcome;
      }, where);
      assert.equal(openFiles(), 0, `${where} left a file open`);
    }
  }
}

async function assertHolds(store, kind, expected, where) {
  assert.deepEqual(await contentsOf(store), expected, where);
  assert.equal(store.assignedCount ?? store.size, Object.keys(expected).length, where);
  const sizes = elementFiles(store.pathname).map((name) => statSync(join(store.pathname, name)).size);
  assert.equal(
    store.diskBytes,
    sizes.reduce((sum, size) => sum + size, 0),
    where,
  );
  if (kind.name !== 'nested dictionary') assert.equal(sizes.length, Object.keys(expected).length, where);
  const names = readdirSync(store.pathname, { recursive: true });
  assert.deepEqual(
    names.filter((name) => /\.(tmp|old)$/.test(name)),
    [],
    where,
  );
  if (names.includes('index.log'))
    assert.deepEqual(await contentsAt(kind, store.pathname, { readOnly: true }), expected, where);
}

for (const kind of KINDS) {
  const compressed = { cleanup: false, compression: kind === KINDS[0] ? 'zstd' : 'lz4' };
  for (const [mode, options] of Object.entries(kind === KINDS[2] ? MODES : { ...MODES, compressed })) {
    test(`a ${mode} ${kind.name} takes each change whole or not at all, whichever operation fails`, async (t) => {
      const faulty = await faultyPool(t);
      const { pool } = faulty;
      let store = await filled(kind, BEFORE, { ...options, path: scratchFolder(t), pool });
      const dictionary = await diskDict([[0, 0]], { pool });
      for (const [name, [key, value, call]] of Object.entries(CALLS)) {
        const after = { ...BEFORE, [key]: value };
        if (value === undefined) delete after[key];
        await sweep(faulty, name, async (attempt, where) => {
          // An element that was there at the last close can't be deleted without a record.
          if (name === 'delete' && mode !== 'temporary') {
            await store.close();
            store = await kind.open(store.pathname, { pool });
          }
          const { reason } = await attempt(() => call(store, dictionary));
          await assertHolds(store, kind, reason ? BEFORE : after, where);
          if (reason) await call(store, dictionary);
          await (key in BEFORE ? store.set(key, BEFORE[key]) : store.delete(key));
        });
      }
      await Promise.all([store.close(), dictionary.close()]);
    });
  }

  test(`reading, opening and closing the ${kind.name} lose nothing, whichever operation fails`, async (t) => {
    const faulty = await faultyPool(t);
    const { pool } = faulty;
    const warnings = watchWarnings(t);
    const contents = { ...BEFORE, 2: LARGE };
    const compression = [false, 'zstd', 'lz4'][KINDS.indexOf(kind)];
    const first = await filled(kind, contents, { path: scratchFolder(t), name: 'store', pool, compression });
    await sweep(faulty, 'get', async (attempt, where) => {
      const { value, reason } = await attempt(() => first.getMany([1, 2]));
      assert.deepEqual(reason ? await first.getMany([1, 2]) : value, [BEFORE[1], LARGE], where);
    });
    await first.close();
    await sweep(faulty, 'open', async (attempt, where) => {
      const { value } = await attempt(() => kind.open(first.pathname, { pool }));
      const store = value ?? (await kind.open(first.pathname, { pool }));
      await assertHolds(store, kind, contents, where);
      await store.close();
    });
    assert.deepEqual(warnings, []);
    await sweep(faulty, 'close', async (attempt, where) => {
      const store = await kind.open(first.pathname, { pool });
      await store.set(3, where);
      await store.delete(3);
      await attempt(() => store.close());
      assert.deepEqual(
        readdirSync(first.pathname).filter((name) => !name.endsWith('.bin')),
        ['index.log', 'store.json'],
        where,
      );
      assert.deepEqual(await contentsAt(kind, first.pathname, { readOnly: true }), contents, where);
    });
    assert.deepEqual([...new Set(warnings)], ['INDEX_LOG_STALE']);
  });

  test(`a durable ${kind.name} holds the old value or the new after several faults in a row`, async (t) => {
    const { pool, attempt } = await faultyPool(t);
    watchWarnings(t);
    const path = scratchFolder(t);
    const store = await filled(kind, { 1: { a: 'old' } }, { path, cleanup: false, durable: true, pool });
    for (const burst of [3, 1000]) {
      for (let nth = 1, wasHit = true; wasHit; nth++) {
        const outcome = await attempt(() => store.set(1, { a: 'new' }), 'EIO', nth, burst);
        ({ wasHit } = outcome);
        const found = await contentsAt(kind, store.pathname, { readOnly: true });
        assert.match(found[1].a, outcome.reason ? /^(old|new)$/ : /^new$/);
        await store.set(1, { a: 'old' });
      }
    }
    await store.close();
    assert.deepEqual(await contentsAt(kind, store.pathname), { 1: { a: 'old' } });
  });
}

const MAKERS = {
  'a temporary array': (options) => disk([1], options),
  'a named array from a stream': (options) => disk([1].values(), { ...options, name: 'store' }),
  'a named, durable dictionary': (options) =>
    diskDict([[0, 1]], { ...options, name: 'store', durable: true }),
  'a generated array': (options) =>
    SerializedElementArray.generate([1], () => 1, { ...options, name: 'store' }),
};
for (const [name, make] of Object.entries(MAKERS)) {
  test(`making ${name} leaves all of it or nothing, whichever operation fails`, async (t) => {
    const faulty = await faultyPool(t);
    const path = scratchFolder(t);
    await sweep(faulty, name, async (attempt, where) => {
      const { value } = await attempt(() => make({ path, pool: faulty.pool }));
      if (value) {
        assert.equal(await value.get(0), 1, where);
        await value.close();
        rmSync(value.pathname, { recursive: true, force: true });
      }
      assert.deepEqual(readdirSync(path), [], where);
    });
  });
}

test('closing a temporary store removes it, whichever operation fails', async (t) => {
  const faulty = await faultyPool(t);
  await sweep(faulty, 'close', async (attempt, where) => {
    const store = await filled(KINDS[0], { 0: 0, 4500: 1 }, { pool: faulty.pool });
    await attempt(() => store.close());
    assert.equal(existsSync(store.pathname), false, where);
  });
});

test('a full file system refuses writes, keeps old values, and takes writes again once there is room', async (t) => {
  const path = scratchFolder(t);
  if (spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=1m', 'none', path]).status !== 0)
    return t.skip('cannot mount');
  try {
    for (const kind of KINDS) {
      const store = await filled(kind, { 0: 'old', 1: LARGE }, { path, name: 'store' });
      const namesFolder = ({ code, path: file, message }) => {
        assert.ok(code === 'ENOSPC' && file.startsWith(path), `${code} for ${file}`);
        return message.includes(`The folder ${path}`) && /path option, or TMPDIR/.test(message);
      };
      await assert.rejects(store.set(0, LARGE), namesFolder);
      await assert.rejects(
        store[kind === KINDS[0] ? 'map' : 'mapValues']((value) => value),
        namesFolder,
      );
      const expected = { 0: 'old', 1: LARGE };
      await assert.rejects(async () => {
        for (let key = 2; ; key++) expected[key] = await store.set(key, key).then(() => key);
      }, namesFolder);
      await assertHolds(store, kind, expected);
      await store.delete(1);
      await store.set(0, 'new');
      await store.close();
      delete expected[1];
      assert.deepEqual(await contentsAt(kind, store.pathname), { ...expected, 0: 'new' });
      rmSync(store.pathname, { recursive: true });
    }
  } finally {
    spawnSync('umount', ['-l', path]);
  }
});
