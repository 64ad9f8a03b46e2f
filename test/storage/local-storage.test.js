import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fileSystem, useBlockingCalls } from '../../dist/src/storage/file-system.js';
import { openStorage, readWhole, withStoredFile } from '../../dist/src/storage/open-storage.js';
import { scratchFolder } from '../support/scratch.js';

test('the main thread holds few descriptors, however many files are open', async (t) => {
  const storage = await openStorage({ kind: 'local', path: scratchFolder(t) });
  await storage.write('a', [Buffer.from('text')]);
  const { mock: opens } = t.mock.method(fileSystem, 'open');
  const { close } = fileSystem;
  let [closed, most] = [0, 0];
  t.mock.method(fileSystem, 'close', (file) => {
    most = Math.max(most, opens.callCount() - closed++);
    return close(file);
  });
  const nested = () => withStoredFile(storage, 'a', () => readWhole(storage, 'a', 4));
  assert.deepEqual(
    (await Promise.all(Array.from({ length: 100 }, nested))).map(String),
    Array(100).fill('text'),
  );
  assert.ok(most > 1 && most <= 16, `${most} were open at once.`);
});

// A thread's calls can't be made asynchronous again, so the worker's way comes last.
for (const [thread, begin] of [
  ['the main thread', () => {}],
  ['a worker', useBlockingCalls],
]) {
  test(`${thread} writes, lists, reads ranges of and removes local files`, async (t) => {
    begin();
    const storage = await openStorage({ kind: 'local', path: scratchFolder(t) });
    await storage.write('a/b/c', [Buffer.from('0123'), Buffer.from('456789')]);
    assert.deepEqual(await storage.list('a'), [{ name: 'b', isFolder: true }]);
    assert.deepEqual(await storage.list('a/b'), [{ name: 'c', isFolder: false }]);
    for (const name of ['', 'a', 'missing', 'a/b/c/d'])
      assert.equal(await storage.open(name, Buffer.alloc(4)), undefined);
    assert.equal(await storage.list('a/b/c'), undefined);

    const [head, first, second] = [12, 2, 3].map((length) => Buffer.alloc(length, '.'));
    const file = await storage.open('a/b/c', head);
    await file.read([first, second], 5);
    assert.deepEqual([file.size, ...[head, first, second].map(String)], [10, '0123456789..', '56', '789']);
    await assert.rejects(file.read([second], 8), { code: 'ERR_CORRUPT', path: storage.locate('a/b/c') });
    const version = await file.version();
    await file.close();
    await assert.rejects(readWhole(storage, 'a/b/c', 9), { code: 'ERR_LIMIT' });
    await storage.write('a/b/c', []);
    assert.notEqual(await withStoredFile(storage, 'a/b/c', (changed) => changed.version()), version);

    for (let n = 0; n < 2; n++) await storage.remove('a/b/c');
    assert.deepEqual(await storage.list('a/b'), []);
  });
}
