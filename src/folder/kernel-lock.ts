// A file that Linux keeps locked for as long as its owner lives, which any container on the machine can test.
// A process that is stopped, or whose event loop is blocked, keeps it.
//
// It is an empty file under flock(2), a call that Node lacks and the flock command or the optional koffi package
// supplies. With neither it is a listening socket: second choice, as fs.cp refuses to copy one.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { constants } from 'node:fs';
import { link, lstat, open, stat, unlink } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { basename, dirname } from 'node:path';
import { Semaphore } from '../async/semaphore.js';
import { codeOf } from '../errors/errors.js';
import { loadPackage } from '../memory/packages.js';
import type { LockScope } from './file-system-type.js';
import { ignoreUnlessShortage } from './owner.js';

/** One locked file. Stores share it by hard links, so that any number of them cost one descriptor. */
interface LockedFile {
  device: bigint;
  inode: bigint;
  paths: Set<string>;
  close(): unknown;
}

type LockKind = 'shared' | 'exclusive';

const lockedFiles = new Set<LockedFile>();
let hasCalledFlock = false;
let nativeFlock: ((descriptor: number, operation: number) => number) | undefined;

/** Calls take turns, so that stores which open together share a file, and start one command at a time. */
const turn = new Semaphore(1);

/** Puts a locked file at a new path. Resolves to false where the system or the file system can't. */
export async function takeKernelLock(path: string, scope: LockScope): Promise<boolean> {
  if (process.platform !== 'linux') return false;
  return inTurn(async () => {
    const device = (await stat(dirname(path), { bigint: true })).dev;
    for (const file of lockedFiles)
      if (file.device === device && (await share(file, path, scope))) return true;
    const close = (await lockNewFile(path)) ?? (await listen(path));
    if (!close) return false;
    // If it is gone already, no link will ever match it.
    const inode = (await lstat(path, { bigint: true }).catch(() => undefined))?.ino ?? -1n;
    lockedFiles.add({ device, inode, paths: new Set([path]), close });
    return true;
  }).catch((error: unknown) => ignoreUnlessShortage(error) ?? false);
}

/** Closes the locked file behind a path that has been removed, unless another store shares it. */
export async function dropKernelLock(path: string): Promise<void> {
  for (const file of lockedFiles) {
    if (!file.paths.delete(path) || file.paths.size > 0) continue;
    await inTurn(async () => {
      if (file.paths.size === 0 && lockedFiles.delete(file)) await file.close();
    });
  }
}

/** Whether any process holds the lock at a path. Undefined if there is no such file, or no way to ask. */
export async function isKernelLockHeld(path: string): Promise<boolean | undefined> {
  if (process.platform !== 'linux') return undefined;
  return inTurn(() => isHeld(path)).catch(ignoreUnlessShortage);
}

async function inTurn<T>(work: () => Promise<T>): Promise<T> {
  await turn.acquire();
  return work().finally(() => turn.release());
}

async function isHeld(path: string): Promise<boolean | undefined> {
  const stats = await lstat(path);
  if (stats.isSocket()) return isListening(path);
  if (!stats.isFile()) return undefined;
  const file = await open(path, constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK);
  // Shared, so that two who ask at once do not take each other for the owner.
  const isFree = await flock(file.fd, 'shared').finally(() => file.close());
  return isFree === undefined ? undefined : !isFree;
}

async function share(file: LockedFile, path: string, scope: LockScope): Promise<boolean> {
  for (const existing of file.paths) {
    try {
      await link(existing, path);
    } catch (error) {
      // That store was moved or removed. Any other failure would be the same for the next.
      if (codeOf(error) === 'ENOENT') continue;
      return false;
    }
    // That store may have been replaced by a copy. And under FUSE, each link to a file may have locks of its own.
    const isSame = (await lstat(path, { bigint: true })).ino === file.inode;
    const isLocked = isSame && (scope === 'local' || (await isHeld(path)) === true);
    if (isLocked) file.paths.add(path);
    else await unlink(path);
    return isLocked;
  }
  return false;
}

async function lockNewFile(path: string): Promise<LockedFile['close'] | undefined> {
  const file = await open(path, 'wx');
  // Whatever the umask, another user must be able to test it.
  await file.chmod(0o644).catch(() => {});
  if (await flock(file.fd, 'exclusive')) return () => file.close().catch(() => {});
  await file.close();
  await unlink(path);
  return undefined;
}

/** Locks an open file until it is closed. False if another holds it, and undefined if there is no way to try. */
async function flock(descriptor: number, kind: LockKind): Promise<boolean | undefined> {
  // Loading koffi would delay a first result by 15 ms. But a fork slows a large process, so only the first call forks.
  const ways = hasCalledFlock ? [flockByKoffi, flockByCommand] : [flockByCommand, flockByKoffi];
  hasCalledFlock = true;
  for (const way of ways) {
    const isLocked = await way(descriptor, kind).catch(() => undefined);
    if (isLocked !== undefined) return isLocked;
  }
  return undefined;
}

/** The lock belongs to the open file, which the command shares with this process, and so outlasts the command. */
async function flockByCommand(descriptor: number, kind: LockKind): Promise<boolean | undefined> {
  const command = spawn('flock', ['-n', kind === 'shared' ? '-s' : '-x', '3'], {
    stdio: ['ignore', 'ignore', 'ignore', descriptor],
    env: { PATH: `/usr/bin:/bin:${process.env.PATH ?? '/sbin'}` },
    detached: true,
  });
  const [status] = await once(command, 'exit');
  return status === 0 || status === 1 ? status === 0 : undefined;
}

async function flockByKoffi(descriptor: number, kind: LockKind): Promise<boolean | undefined> {
  const [LOCK_SH, LOCK_EX, LOCK_NB] = [1, 2, 4];
  const koffi = loadPackage('koffi');
  nativeFlock ??= koffi.load(null).func('int flock(int, int)');
  if (nativeFlock?.(descriptor, LOCK_NB | (kind === 'shared' ? LOCK_SH : LOCK_EX)) === 0) return true;
  return koffi.errno() === koffi.os.errno.EAGAIN ? false : undefined;
}

function listen(path: string): Promise<LockedFile['close']> {
  return withSocketAddress(path, async (address) => {
    const server = createServer((socket) => socket.destroy()).unref();
    await once(server.listen({ path: address, exclusive: true, writableAll: true }), 'listening');
    // Whoever connected has their answer, even if the connection can't be accepted.
    server.on('error', () => {});
    return () => server.close();
  });
}

function isListening(path: string): Promise<boolean> {
  return withSocketAddress(path, async (address) => {
    const socket = connect(address);
    try {
      await once(socket, 'connect');
      return true;
    } catch (error) {
      // EAGAIN is a full queue of connections, as when the owner is stopped.
      if (codeOf(error) !== 'ECONNREFUSED' && codeOf(error) !== 'EAGAIN') throw error;
      return codeOf(error) === 'EAGAIN';
    } finally {
      socket.destroy();
    }
  });
}

/** A socket's address may have 107 bytes, so it goes through a descriptor of the folder. */
async function withSocketAddress<T>(path: string, work: (address: string) => Promise<T>): Promise<T> {
  const folder = await open(dirname(path), 'r');
  return work(`/proc/self/fd/${folder.fd}/${basename(path)}`).finally(() => folder.close());
}
