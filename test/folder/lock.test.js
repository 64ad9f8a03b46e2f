import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { unlockFolder } from '../../dist/src/folder/lock.js';
import { thisProcess } from '../../dist/src/folder/owner.js';
import { startProgram } from '../support/program.js';
import { scratchFolder } from '../support/scratch.js';
import { contentsAt, filled, KINDS } from '../support/store-kinds.js';

const [ARRAY] = KINDS;
const onLinux = { skip: process.platform !== 'linux' };
const locksIn = (path) => fs.readdirSync(path).filter((name) => name.startsWith('lock.'));

/** A closed store, with the lock that this process held put back, changed. */
async function withLock(t, change) {
  const store = await filled(ARRAY, { 0: 'kept' }, { path: scratchFolder(t), name: 'store' });
  const lock = join(store.pathname, locksIn(store.pathname)[0]);
  const claim = JSON.parse(fs.readFileSync(lock));
  await store.close();
  fs.writeFileSync(lock, typeof change === 'string' ? change : JSON.stringify({ ...claim, ...change }));
  return store.pathname;
}

test('a holder with a blocked event loop and an old lock file keeps its lock, until it is killed', async (t) => {
  const path = await withLock(t, '');
  const holder =
    startProgram(`globalThis.held = await sea.SerializedElementArray.open(${JSON.stringify(path)});
    (await import('node:fs')).writeSync(1, 'held');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);`);
  t.after(() => holder.child.kill('SIGKILL'));
  await holder.printed('held');
  fs.utimesSync(join(path, locksIn(path)[0]), 0, 0);
  const { pid } = holder.child;
  await assert.rejects(ARRAY.open(path), {
    code: 'ERR_LOCKED',
    pid,
    host: hostname(),
    message: new RegExp(`process ${pid} on`),
  });
  assert.deepEqual(await contentsAt(ARRAY, path, { readOnly: true }), { 0: 'kept' });
  holder.child.kill('SIGKILL');
  await holder.ended;
  assert.deepEqual(await contentsAt(ARRAY, path), { 0: 'kept' });
  assert.deepEqual(locksIn(path), []);
});

for (const [holder, change] of Object.entries({
  'whose id another process now has': { started: '1' },
  'from before a restart': { boot: 'earlier' },
  'that died while writing its lock': '{"pid":',
})) {
  test(`the lock of a process ${holder} is taken over`, onLinux, async (t) => {
    const path = await withLock(t, change);
    assert.deepEqual(await contentsAt(ARRAY, path), { 0: 'kept' });
    assert.deepEqual(locksIn(path), []);
  });
}

for (const [holder, change] of Object.entries({
  'on another host': { host: 'elsewhere', pid: 2 ** 30 },
  'in another container': { namespace: 'pid:[1]', pid: 2 ** 30 },
  'on a file system that renumbers its inodes': { inode: '1' },
})) {
  test(`the lock of a process ${holder} stands, and the error names its file`, async (t) => {
    const path = await withLock(t, change);
    await assert.rejects(ARRAY.open(path), { code: 'ERR_LOCKED', path: join(path, locksIn(path)[0]) });
  });
}

test(
  "version 0.1's lock stands unless its process is gone, or it is older than this boot",
  onLinux,
  async (t) => {
    const outcomeOf = async (change, written = new Date()) => {
      const path = await withLock(t, {
        ...change,
        machine: thisProcess().machineId,
        machineId: undefined,
        scope: undefined,
      });
      fs.utimesSync(join(path, locksIn(path)[0]), written, written);
      return contentsAt(ARRAY, path).then(
        () => 'opened',
        ({ code }) => code,
      );
    };
    assert.equal(await outcomeOf({}), 'ERR_LOCKED');
    assert.equal(await outcomeOf({ pid: 2 ** 30 }), 'opened');
    assert.equal(await outcomeOf({ pid: 2 ** 30, boot: 'of a clone' }), 'ERR_LOCKED');
    assert.equal(await outcomeOf({ boot: 'earlier' }, new Date(0)), 'opened');
    assert.equal(await outcomeOf({ boot: 'other', host: 'elsewhere' }, new Date(0)), 'ERR_LOCKED');
  },
);

test('unlock removes the lock of another host, and refuses that of a running process', onLinux, async (t) => {
  const path = await withLock(t, { host: 'elsewhere', boot: 'other', pid: 7 });
  await assert.rejects(ARRAY.open(path), {
    message: /another host.*serialized-element-arrays unlock \/.*store$/,
  });
  assert.deepEqual(await unlockFolder(path), [{ pid: 7, host: 'elsewhere' }]);
  const store = await ARRAY.open(path);
  await assert.rejects(unlockFolder(path), { code: 'ERR_LOCKED', pid: process.pid });
  await store.close();
  assert.deepEqual(await unlockFolder(path), []);
});

test('a store that is open for writing can be copied, and the copy is not locked', onLinux, async (t) => {
  const path = scratchFolder(t);
  const store = await filled(ARRAY, { 0: 'kept' }, { path, name: 'store' });
  fs.cpSync(store.pathname, join(path, 'node'), { recursive: true });
  const script = 'cp -r store cp; cp -al store links; mkdir tar; tar -cf - -C store . | tar -xf - -C tar';
  assert.equal(spawnSync('sh', ['-ec', script], { cwd: path, encoding: 'utf8' }).stderr, '');
  for (const copy of ['node', 'cp', 'links', 'tar'])
    assert.deepEqual(await contentsAt(ARRAY, join(path, copy)), { 0: 'kept' });
  await assert.rejects(ARRAY.open(store.pathname), { code: 'ERR_LOCKED' });
  await store.close();
});

test('a second writer is refused through a link, and after the folder was renamed', onLinux, async (t) => {
  const path = scratchFolder(t);
  const store = await KINDS[1].create({ path, name: 'store' });
  fs.symlinkSync(store.pathname, join(path, 'link'));
  await assert.rejects(KINDS[1].open(join(path, 'link')), { code: 'ERR_LOCKED' });
  fs.renameSync(store.pathname, join(path, 'renamed'));
  await assert.rejects(KINDS[1].open(join(path, 'renamed')), { code: 'ERR_LOCKED' });
  await store.close();
});

test('of several that race to make a store or to take over its lock, exactly one wins', async (t) => {
  const path = scratchFolder(t);
  for (const start of [() => ARRAY.create({ path, name: 'store' }), () => ARRAY.open(join(path, 'store'))]) {
    const outcomes = await Promise.allSettled(Array.from({ length: 6 }, start));
    const winners = outcomes.filter(({ value }) => value);
    assert.equal(winners.length, 1);
    for (const { reason } of outcomes) if (reason) assert.match(reason.code, /^(ERR_LOCKED|EEXIST)$/);
    await winners[0].value.close();
    fs.writeFileSync(join(path, 'store', 'lock.0123456789ab'), '');
  }
});

test('processes that take turns at a counter lose no increment', async (t) => {
  const store = await filled(ARRAY, { 0: 0 }, { path: scratchFolder(t), name: 'store' });
  await store.close();
  const program = `for (let turns = 0; turns < 8; ) {
      const store = await sea.SerializedElementArray.open(${JSON.stringify(store.pathname)}).catch((error) => {
        if (error.code !== 'ERR_LOCKED') throw error;
      });
      await store?.set(0, (await store.get(0)) + 1);
      await store?.close();
      if (store) turns++;
    }`;
  for (const { stderr } of await Promise.all([1, 2, 3].map(() => startProgram(program).ended)))
    assert.equal(stderr, '');
  assert.deepEqual(await contentsAt(ARRAY, store.pathname), { 0: 24 });
});

for (const kind of KINDS) {
  test(`a reader beside the writer of the ${kind.name} sees each value whole`, async (t) => {
    const valueAt = (n) => ({ n, data: new Int32Array(140_000 + n).fill(n) });
    const writer = await filled(
      kind,
      { 0: valueAt(0), 1: 'soon gone' },
      { path: scratchFolder(t), name: 'store' },
    );
    const reader = await kind.open(writer.pathname, { readOnly: true });
    let last = 0;
    const read = async () => {
      while (last < 25) {
        const value = await reader.get(0);
        assert.deepEqual(value, valueAt(value.n));
        last = value.n;
      }
    };
    const write = async () => {
      for (let n = 1; n <= 25; n++) await writer.set(0, valueAt(n));
    };
    await Promise.all([read(), read(), write()]);
    await writer.delete(1);
    if (kind === ARRAY) await assert.rejects(reader.get(1), { code: 'ERR_UNASSIGNED' });
    else assert.equal(await reader.get(1), undefined);
    await Promise.all([reader.close(), writer.close()]);
  });
}
