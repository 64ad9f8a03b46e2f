import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { disk, SerializedElementArray } from 'serialized-element-arrays';
import { findLocks } from '../../dist/src/folder/lock.js';
import { cleanUpAfterOwner } from '../../dist/src/folder/sweep.js';
import { runProgram, WITHOUT_WATCHER } from '../support/program.js';
import { scratchFolder } from '../support/scratch.js';

const onPosix = { skip: !process.getuid };

test("a sweep removes a killed process's temporary stores, and nothing else", onPosix, async (t) => {
  const [path, outside] = [scratchFolder(t), scratchFolder(t)];
  const spared = [
    'host',
    'container',
    'user',
    'live',
    'rescued',
    ...(process.getuid() === 0 ? ['owner'] : []),
  ];
  const { stdout } = await runProgram(`const path = ${JSON.stringify(path)};
    ${WITHOUT_WATCHER}
    const stores = [await sea.disk([1], { path, cleanup: false }), await sea.disk([1], { path }), await sea.diskDict({ a: 1 }, { path })];
    stores.push(await sea.disk([1].values(), { path, name: 'streamed' }));
    for (const name of ${JSON.stringify([...spared, 'named', 'half removed'])}) stores.push(await sea.disk([1], { path, name, cleanup: true }));
    (await import('node:fs')).writeSync(1, stores[0].pathname);
    process.kill(process.pid, 'SIGKILL');`);
  const edit = (name, change) => {
    const lock = join(
      path,
      name,
      fs.readdirSync(join(path, name)).find((file) => file.startsWith('lock.')),
    );
    fs.writeFileSync(lock, JSON.stringify({ ...JSON.parse(fs.readFileSync(lock)), ...change }));
    // Without the kernel's word, the claim is all there is to go by.
    if (name !== 'user') fs.rmSync(`${lock}.live`, { force: true });
  };
  edit('host', { host: 'elsewhere' });
  edit('container', { namespace: 'pid:[1]' });
  edit('user', { user: 'another' });
  edit('live', { pid: process.pid, started: '' });
  if (spared.includes('owner')) fs.chownSync(join(path, 'owner'), 65534, 65534);
  fs.renameSync(join(path, 'rescued'), join(path, 'my results'));
  fs.renameSync(join(path, 'half removed'), join(path, 'half removed.0123456789ab.old'));
  fs.cpSync(join(path, 'named'), join(path, 'copy'), { recursive: true });
  fs.mkdirSync(join(path, 'sea-private'), { mode: 0o700 });
  fs.writeFileSync(join(outside, 'precious'), '');
  fs.symlinkSync(outside, join(path, 'named', '1'));

  await (await disk([1], { path })).close();
  const expected = [
    ...spared.filter((name) => name !== 'rescued'),
    'my results',
    'copy',
    'sea-private',
    'streamed',
    stdout.slice(path.length + 1),
  ];
  assert.deepEqual(fs.readdirSync(path).sort(), expected.sort());
  assert.deepEqual(fs.readdirSync(outside), ['precious']);
});

test('a temporary folder is private, and a named one has the usual permissions', onPosix, async (t) => {
  const path = scratchFolder(t);
  fs.mkdirSync(join(path, 'ready'));
  const usual = fs.statSync(join(path, 'ready')).mode & 0o777;
  for (const [options, mode] of [
    [{}, 0o700],
    [{ name: 'new', cleanup: true }, 0o700],
    [{ name: 'ready', cleanup: true }, 0o700],
    [{ name: 'kept' }, usual],
  ]) {
    const array = await disk([1].values(), { path, ...options });
    assert.equal(fs.statSync(array.pathname).mode & 0o777, mode);
    await array.close();
  }
  assert.deepEqual(fs.readdirSync(path), ['kept']);
});

const shm = fs.existsSync('/dev/shm') && fs.statfsSync('/dev/shm');
const hasTmpfs = shm.type === 0x01021994 && shm.bavail * shm.bsize > 2 ** 29;

test('large stores on tmpfs give one warning, and a small one none', { skip: !hasTmpfs }, async () => {
  const { stderr } = await runProgram(`for (const count of [1, 33, 33]) {
      const array = await sea.SerializedElementArray.generate([count], (_, { alloc }) => alloc(Uint8Array, 2 ** 22), { path: '/dev/shm' });
      await array.close();
      console.error('made', count);
    }`);
  assert.deepEqual(stderr.match(/made 1|STORE_IN_MEMORY/g), ['made 1', 'STORE_IN_MEMORY']);
});

test("a watcher that is late spares a new store of its owner's name, and one that was taken over", async (t) => {
  const path = scratchFolder(t);
  await runProgram(`${WITHOUT_WATCHER}
    for (const name of ['remade', 'opened']) await sea.disk([], { path: ${JSON.stringify(path)}, name, cleanup: true });
    process.kill(process.pid, 'SIGKILL');`);
  const locks = await Promise.all(['remade', 'opened'].map((name) => findLocks(join(path, name))));
  const stores = [
    await SerializedElementArray.open(join(path, 'opened')),
    await disk([], { path, name: 'remade', cleanup: true }),
  ];
  for (const [lock] of locks) await cleanUpAfterOwner(lock.path, false);
  assert.deepEqual(fs.readdirSync(path).sort(), ['opened', 'remade']);
  for (const store of stores) await store.close();
});

test('a watcher whose pipe has closed spares a store whose owner lives on', {
  skip: process.platform !== 'linux',
}, async (t) => {
  const store = await disk([], { path: scratchFolder(t) });
  const [lock] = await findLocks(store.pathname);
  await cleanUpAfterOwner(lock.path, true);
  assert.deepEqual(await findLocks(store.pathname), [lock]);
  await store.close();
});
