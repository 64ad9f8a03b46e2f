import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileSystem as mainSeam } from '../../dist/src/storage/file-system.js';
import { syncFolder } from '../../dist/src/storage/small-files.js';
import { syncFolder as syncFolderInWorker } from '../../dist/workers/elements/file-io.js';
import { fileSystem as workerSeam } from '../../dist/workers/elements/file-system.js';
import { scratchFolder } from '../support/scratch.js';

function pretendPlatform(t, value) {
  const actual = Object.getOwnPropertyDescriptor(process, 'platform');
  Object.defineProperty(process, 'platform', { value });
  t.after(() => Object.defineProperty(process, 'platform', actual));
}

const failing = (code) => () => {
  throw Object.assign(new Error(code), { code });
};

for (const [thread, seam, owner, method, sync] of [
  ['the main thread', mainSeam, fs.promises, 'rename', syncFolder],
  ['a worker', workerSeam, fs, 'renameSync', syncFolderInWorker],
]) {
  test(`${thread} repeats a refused rename on Windows only`, async (t) => {
    const [from, to] = ['from', 'to'].map((name) => join(scratchFolder(t), name));
    fs.writeFileSync(from, 'new');
    const { mock } = t.mock.method(owner, method);
    for (const call of [0, 1, 2, 3]) mock.mockImplementationOnce(failing('EPERM'), call);
    if (process.platform !== 'win32')
      await assert.rejects(async () => seam.rename(from, to), { code: 'EPERM' });
    pretendPlatform(t, 'win32');
    await seam.rename(from, to);
    assert.deepEqual([fs.readFileSync(to, 'utf8'), mock.callCount()], ['new', 5]);
  });

  test(`${thread} goes on where a folder cannot be synced, but not where its sync fails`, {
    skip: process.platform === 'win32',
  }, async (t) => {
    const folder = scratchFolder(t);
    const { mock } = t.mock.method(seam, 'sync', async () => {});
    const answer = (code) =>
      mock.mockImplementation(seam === mainSeam ? async () => failing(code)() : failing(code));
    answer('EINVAL');
    await sync(folder);
    answer('EIO');
    await assert.rejects(async () => sync(folder), { code: 'EIO' });
    pretendPlatform(t, 'win32');
    await sync(folder);
    assert.equal(mock.callCount(), 2);
  });
}
