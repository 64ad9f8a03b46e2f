import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileSystem, renameNow, useBlockingCalls } from '../../dist/src/storage/file-system.js';
import { syncFolder } from '../../dist/src/storage/small-files.js';
import { scratchFolder } from '../support/scratch.js';

function pretendPlatform(t, value) {
  const actual = Object.getOwnPropertyDescriptor(process, 'platform');
  Object.defineProperty(process, 'platform', { value });
  t.after(() => Object.defineProperty(process, 'platform', actual));
}

const failing = (code) => () => {
  throw Object.assign(new Error(code), { code });
};

test('a synchronous rename is repeated on Windows too', (t) => {
  const [from, to] = ['from', 'to'].map((name) => join(scratchFolder(t), name));
  fs.writeFileSync(from, 'new');
  t.mock.method(fs, 'renameSync').mock.mockImplementationOnce(failing('EBUSY'));
  pretendPlatform(t, 'win32');
  renameNow(from, to);
  assert.equal(fs.readFileSync(to, 'utf8'), 'new');
});

// A thread's calls can't be made asynchronous again, so the worker's way comes last.
for (const [thread, owner, method, begin] of [
  ['the main thread', fs.promises, 'rename', () => {}],
  ['a worker', fs, 'renameSync', useBlockingCalls],
]) {
  test(`${thread} repeats a refused rename on Windows only`, async (t) => {
    begin();
    const [from, to] = ['from', 'to'].map((name) => join(scratchFolder(t), name));
    fs.writeFileSync(from, 'new');
    const { mock } = t.mock.method(owner, method);
    for (const call of [0, 1, 2, 3]) mock.mockImplementationOnce(failing('EPERM'), call);
    if (process.platform !== 'win32')
      await assert.rejects(async () => fileSystem.rename(from, to), { code: 'EPERM' });
    pretendPlatform(t, 'win32');
    await fileSystem.rename(from, to);
    assert.deepEqual([fs.readFileSync(to, 'utf8'), mock.callCount()], ['new', 5]);
  });

  test(`${thread} goes on where a folder cannot be synced, but not where its sync fails`, {
    skip: process.platform === 'win32',
  }, async (t) => {
    const folder = scratchFolder(t);
    const { mock } = t.mock.method(fileSystem, 'sync', async () => {});
    const answer = (code) => mock.mockImplementation(async () => failing(code)());
    answer('EINVAL');
    await syncFolder(folder);
    answer('EIO');
    await assert.rejects(async () => syncFolder(folder), { code: 'EIO' });
    pretendPlatform(t, 'win32');
    await syncFolder(folder);
    assert.equal(mock.callCount(), 2);
  });
}
