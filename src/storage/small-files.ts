import { randomBytes } from 'node:crypto';
import { dirname, join } from 'node:path';
import { Semaphore } from '../async/semaphore.js';
import { codeOf, failure, printable } from '../errors/errors.js';
import { MiB } from '../errors/limits.js';
import { ViewCursor } from './body-layout.js';
import { fileSystem, ignoring, isBlocking, type OpenFile, type OpenMode } from './file-system.js';

/** Enough to keep libuv's threads busy, however many stores are opened at once. A worker runs one task at a time. */
const descriptors = new Semaphore(16);

/** The least that a system allows in one call, and well below the 2 GiB at which one fails. */
const CALL_VIEWS = 1024;
const CALL_BYTES = 256 * MiB;

/** What to tell a writer that meets a link in a file's place. */
export const LINK_ADVICE =
  'A store whose files are links, as from cp -rs, git-annex or DVC, opens with readOnly: true. To write, replace the links with copies.';

/** Twelve random hexadecimal digits, to make a file's name unique. */
export function newToken(): string {
  return randomBytes(6).toString('hex');
}

/** The error for a store whose own records can't be trusted. */
export function damagedFile(path: string, reason: string): Error {
  const message = `${printable(path)} is damaged: ${reason}. Restore it from a copy of the store.`;
  return failure('ERR_CORRUPT', message, { path });
}

/** The error for a link that a writer will not follow, since it could lead out of the store. */
export function linkedFile(path: string): Error {
  return failure('ERR_CORRUPT', `${printable(path)} is a link. ${LINK_ADVICE}`, { path });
}

/**
 * Opens a file, runs `work` on it, and closes it. An error from `work` wins over one from closing.
 * On the main thread it may wait for a descriptor, so `work` must not open another file.
 */
export async function withFile<T>(
  path: string,
  mode: OpenMode,
  work: (file: OpenFile) => Promise<T>,
): Promise<T> {
  const share = isBlocking ? 0 : 1;
  await descriptors.acquire(share);
  try {
    const file = await fileSystem.open(path, mode);
    return await closing(work(file), () => fileSystem.close(file));
  } finally {
    descriptors.release(share);
  }
}

/** Waits for `work`, and then closes what it used. An error from `work` wins over one from closing. */
export async function closing<T>(work: Promise<T>, close: () => Promise<void>): Promise<T> {
  let result: T;
  try {
    result = await work;
  } catch (error) {
    await close().catch(() => {});
    throw error;
  }
  await close();
  return result;
}

/** Reads or writes all the views, going on after short counts. Gives the bytes moved: fewer if the file ended. */
export async function moveFully(
  call: 'read' | 'write',
  file: OpenFile,
  views: readonly Uint8Array[],
  position: number,
): Promise<number> {
  const rest = new ViewCursor(views);
  let done = 0;
  while (rest.remaining > 0) {
    const count = await fileSystem[call](file, rest.peek(CALL_BYTES, CALL_VIEWS), position + done);
    if (count <= 0) break;
    rest.skip(count);
    done += count;
  }
  if (call === 'read' || rest.remaining === 0) return done;
  const message = `EIO: the file system accepted no more bytes, write '${printable(file.path)}'`;
  throw Object.assign(new Error(message), { code: 'EIO', path: file.path });
}

/** Writes all the bytes. */
export function writeFully(
  file: OpenFile,
  bytes: Uint8Array | readonly Uint8Array[],
  position: number,
): Promise<number> {
  return moveFully('write', file, ArrayBuffer.isView(bytes) ? [bytes] : bytes, position);
}

/** The bytes of one of a store's own records, or undefined if there is no such file. */
export async function readSmallFile(
  path: string,
  maxBytes: number,
  followLinks = false,
): Promise<Buffer | undefined> {
  try {
    return await withFile(path, followLinks ? 'follow' : 'read', async (file) => {
      const stats = await fileSystem.stat(file);
      if (!stats.isFile()) throw damagedFile(path, 'it is not a regular file');
      if (stats.size > maxBytes) throw damagedFile(path, `it is larger than ${maxBytes} bytes`);
      const bytes = Buffer.allocUnsafe(stats.size);
      return bytes.subarray(0, await moveFully('read', file, [bytes], 0));
    });
  } catch (error) {
    const code = codeOf(error);
    if (code === 'ENOENT' || code === 'ENOTDIR') return undefined;
    if (code === 'ELOOP' && !followLinks) throw linkedFile(path);
    throw code === 'ELOOP' || code === 'ENXIO' ? damagedFile(path, 'it is not a regular file') : error;
  }
}

/** Replaces a file in one step. With `sync`, its bytes are safe first; syncing the folder is left to the caller. */
export async function replaceFile(
  path: string,
  bytes: Uint8Array | readonly Uint8Array[],
  sync: boolean,
  workFolder = dirname(path),
): Promise<void> {
  const work = join(workFolder, `store.${newToken()}.tmp`);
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

/** Removes a file that no longer matters, trying twice. What is left goes when the store is next opened. */
export async function discardFile(path: string): Promise<void> {
  await fileSystem
    .remove(path)
    .catch((error: unknown) => (codeOf(error) === 'ENOENT' ? undefined : fileSystem.remove(path)))
    .catch(() => {});
}

/** Makes a folder's entries survive a power cut. Windows and some network shares have no way to. */
export async function syncFolder(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  await withFile(path, 'follow', (file) => fileSystem.sync(file)).catch(ignoring('EINVAL', 'ENOTSUP'));
}
