import { randomBytes } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf, failure, printable } from '../errors/errors.js';
import { fileSystem } from './file-system.js';
import { canSyncFolders, isUnsupportedSync } from './system-quirks.js';

/** Twelve random hexadecimal digits, to make a file's name unique. */
export function newToken(): string {
  return randomBytes(6).toString('hex');
}

/** The error for a store whose own records can't be trusted. */
export function damagedFile(path: string, reason: string): Error {
  const message = `${printable(path)} is damaged: ${reason}. Restore it from a copy of the store.`;
  return failure('ERR_CORRUPT', message, { path });
}

/** Opens a file, runs `work` on it, and closes it. An error from `work` wins over one from closing. */
export async function withFile<T>(
  path: string,
  mode: Parameters<typeof fileSystem.open>[1],
  work: (file: FileHandle) => Promise<T>,
): Promise<T> {
  const file = await fileSystem.open(path, mode);
  const result = await work(file).catch(async (error: unknown) => {
    await fileSystem.close(file).catch(() => {});
    throw error;
  });
  await fileSystem.close(file);
  return result;
}

/** A regular file's bytes, or undefined if there is no such file. */
export async function readSmallFile(path: string, maxBytes: number): Promise<Buffer | undefined> {
  try {
    return await withFile(path, 'read', async (file) => {
      const stats = await fileSystem.stat(file);
      if (!stats.isFile()) throw damagedFile(path, 'it is not a regular file');
      if (stats.size > maxBytes) throw damagedFile(path, `it is larger than ${maxBytes} bytes`);
      return fileSystem.readAll(file);
    });
  } catch (error) {
    const code = codeOf(error);
    if (code === 'ENOENT' || code === 'ENOTDIR') return undefined;
    throw code === 'ELOOP' || code === 'ENXIO' ? damagedFile(path, 'it is not a regular file') : error;
  }
}

/** Writes all the bytes, going on after short writes. */
export async function writeFully(file: FileHandle, bytes: Uint8Array, position: number): Promise<void> {
  for (let done = 0; done < bytes.length; ) {
    const count = await fileSystem.write(file, bytes.subarray(done), position + done);
    if (count <= 0)
      throw Object.assign(new Error('EIO: the file system accepted no more bytes'), { code: 'EIO' });
    done += count;
  }
}

/** Replaces a file in one step. With `sync`, its bytes are safe first; syncing the folder is left to the caller. */
export async function replaceFile(path: string, bytes: Uint8Array, sync: boolean): Promise<void> {
  const work = join(dirname(path), `store.${newToken()}.tmp`);
  try {
    await withFile(work, 'create', async (file) => {
      await writeFully(file, bytes, 0);
      if (sync) await fileSystem.sync(file);
    });
    await fileSystem.rename(work, path);
  } catch (error) {
    await discardFile(work);
    throw error;
  }
}

/** Removes a file that no longer matters, trying twice. */
export async function discardFile(path: string): Promise<void> {
  await fileSystem
    .remove(path)
    .catch((error: unknown) => (codeOf(error) === 'ENOENT' ? undefined : fileSystem.remove(path)))
    .catch(() => {});
}

/** Makes a folder's entries survive a power cut, where the system has a way to. */
export async function syncFolder(path: string): Promise<void> {
  if (!canSyncFolders()) return;
  await withFile(path, 'folder', (file) => fileSystem.sync(file)).catch((error: unknown) => {
    if (!isUnsupportedSync(error)) throw error;
  });
}
