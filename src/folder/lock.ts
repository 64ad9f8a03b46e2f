import { uptime } from 'node:os';
import { dirname, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { codeOf, failure, printable, show } from '../errors/errors.js';
import { KiB } from '../errors/limits.js';
import { fileSystem, ignoring } from '../storage/file-system.js';
import {
  damagedFile,
  discardFile,
  newToken,
  readSmallFile,
  replaceFile,
  withFile,
  writeFully,
} from '../storage/small-files.js';
import { type LockScope, lockScopeOf } from './file-system-type.js';
import { dropKernelLock, isKernelLockHeld, takeKernelLock } from './kernel-lock.js';
import { hasThisHostName, type Owner, type OwnerState, stateByPid, thisProcess } from './owner.js';

/** Matches the names of a lock's two files, capturing that of the first. */
export const LOCK_NAME = /^(lock\.[\da-f]{12})(?:\.live)?$/;

/** Two writers that arrive together both step back, so each tries again after a random pause. */
const ATTEMPTS = 30;
const PAUSE_MS = 10;

/** A contender's file is gone by the next attempt. One that is met this often is a holder's. */
const SIGHTINGS = 4;

/** What a lock file holds. */
export interface Claim extends Owner {
  /** The folder that was locked. A copy of the folder holds a copy of the lock, which locks nothing. */
  folder: string;
  inode: string;
  /** Whether the folder is to be removed once its owner has ended. */
  disposable: boolean;
  /** Who can see the owner's kernel lock, if it has one. */
  scope?: LockScope;
}

/** A lock. Its claim is undefined if it is unreadable, as it is while it is being written. */
export interface FoundLock {
  path: string;
  claim: Claim | undefined;
}

/** A lock's files: its claim, and beside it the file that the kernel keeps locked. */
export function filesOf(lock: string): [claim: string, live: string] {
  return [lock, `${lock}.live`];
}

/**
 * Makes this process the folder's one writer. Resolves to whether an earlier owner had left a lock behind.
 *
 * Each contender writes a lock of its own and then looks for others, so of two that overlap at least one
 * sees the other. No name is ever reused, so removing a dead writer's lock can't remove a live one's.
 *
 * @param onAttempt Is told the path of each lock before it is written. The last is the one that is held.
 */
export async function acquireLock(
  folder: string,
  disposable: boolean,
  onAttempt: (lock: string) => void,
): Promise<boolean> {
  const [inode, scope] = await Promise.all([inodeOf(folder), lockScopeOf(folder)]);
  const met: string[] = [];
  for (let attempt = 1; ; attempt++) {
    const path = join(folder, `lock.${newToken()}`);
    onAttempt(path);
    let rival: Rival | undefined;
    try {
      // First, so that no claim is ever seen whose kernel lock is still to be taken.
      const hasKernelLock = await takeKernelLock(filesOf(path)[1], scope);
      const claim = { ...thisProcess(), folder, inode, disposable };
      await writeClaim(path, hasKernelLock ? { ...claim, scope } : claim);
      const others = (await findLocks(folder)).filter((lock) => lock.path !== path);
      [rival] = await findRivals(others, folder, inode);
      if (!rival && (await isIntact(path, hasKernelLock))) {
        for (const stale of others) await releaseLock(stale.path);
        return others.some(({ claim }) => claim?.inode === inode);
      }
    } catch (error) {
      await releaseLock(path);
      throw error;
    }
    await releaseLock(path);
    if (rival) met.push(rival.path);
    const isHeld = met.filter((lock) => lock === rival?.path).length === SIGHTINGS;
    if (isHeld || attempt === ATTEMPTS) throw rival ? locked(rival) : lostLock(path);
    await setTimeout(Math.random() * PAUSE_MS * attempt);
  }
}

/** Removes a lock's files, if they are still there. It never rejects. */
export async function releaseLock(lock: string): Promise<void> {
  const files = filesOf(lock);
  for (const file of files) await discardFile(file);
  await dropKernelLock(files[1]);
}

/** Rewrites this process's lock, to say whether its folder goes once the process has ended. */
export async function setDisposable(lock: string, disposable: boolean): Promise<void> {
  const claim = await readClaim(lock);
  if (!claim) throw lostLock(lock);
  await replaceFile(lock, Buffer.from(JSON.stringify({ ...claim, disposable })), false);
}

/**
 * Removes a folder's locks on the user's word that their owners have ended, and resolves to those owners.
 * Rejects with `ERR_LOCKED`, and removes nothing, if one is known to be running on this machine.
 */
export async function unlockFolder(folder: string): Promise<Pick<Owner, 'pid' | 'host'>[]> {
  const locks = await findLocks(folder);
  const rivals = await findRivals(locks, folder, await inodeOf(folder));
  const running = rivals.find(({ state }) => state === 'running');
  if (running) throw locked(running);
  for (const file of locks.flatMap(({ path }) => filesOf(path)))
    await fileSystem.remove(file).catch(ignoring('ENOENT'));
  return locks.flatMap(({ claim }) => (claim ? [{ pid: claim.pid, host: claim.host }] : []));
}

/** The locks in a folder. */
export async function findLocks(folder: string): Promise<FoundLock[]> {
  const names = (await fileSystem.list(folder)).flatMap(({ name }) => LOCK_NAME.exec(name)?.[1] ?? []);
  const locks: FoundLock[] = [];
  for (const name of new Set(names))
    locks.push({ path: join(folder, name), claim: await readClaim(join(folder, name)) });
  return locks;
}

/** What a lock says, or undefined if it is missing or unreadable. */
export async function readClaim(lock: string): Promise<Claim | undefined> {
  try {
    const claim: (Claim & { machine?: string }) | null = JSON.parse(
      String(await readSmallFile(lock, 64 * KiB)),
    );
    // A process id of 0 or below would stand for a whole group.
    if (!claim || !Number.isInteger(claim.pid) || claim.pid <= 0 || typeof claim.folder !== 'string')
      return undefined;
    // Version 0.1 calls it `machine`, and would take a live owner on a clone for dead if it found it there.
    return { ...claim, machineId: claim.machine ?? claim.machineId };
  } catch (error) {
    if (error instanceof SyntaxError || codeOf(error) === 'ERR_CORRUPT') return undefined;
    throw error;
  }
}

/** What can be proved about the owner of a lock. One on another machine is never known to be running. */
export async function stateOf(lock: string, claim: Claim): Promise<OwnerState> {
  const byPid = stateByPid(claim);
  if (byPid === 'running') return byPid;
  const { boot } = thisProcess();
  const isHeld = await isKernelLockHeld(filesOf(lock)[1]);
  if (isHeld) return claim.boot === boot && boot !== '' ? 'running' : 'unknown';
  if (boot === '' || claim.boot === '') return byPid;
  const scope = await lockScopeOf(dirname(lock));
  const isFree = isHeld === false && claim.scope === scope;
  if (claim.boot === boot) return isFree ? 'ended' : byPid;

  // Another boot is this machine before a restart, or another machine. Only a local disk rules out the second.
  if (scope !== 'local') return 'unknown';
  if (isFree) return 'ended';
  // A lock with no scope, as from version 0.1, may come from a machine that this one serves the disk to.
  const wasLocal = claim.scope ? claim.scope === 'local' : await isOlderThanBoot(lock);
  return wasLocal && hasThisHostName(claim) ? 'ended' : 'unknown';
}

/** A lock that is in force. */
interface Rival {
  path: string;
  claim: Claim;
  state: OwnerState;
}

async function findRivals(locks: FoundLock[], folder: string, inode: string): Promise<Rival[]> {
  const rivals: Rival[] = [];
  for (const { path, claim } of locks) {
    if (!claim || (await cameWithCopy(path, claim, folder, inode))) continue;
    const state = await stateOf(path, claim);
    if (state !== 'ended') rivals.push({ path, claim, state });
  }
  return rivals;
}

async function cameWithCopy(lock: string, claim: Claim, folder: string, inode: string): Promise<boolean> {
  if (claim.inode === inode || claim.folder === folder) return false;
  // A network file system may give a folder another inode number on each mount, so a held lock stands there.
  return (await lockScopeOf(folder)) === 'local' || !(await isKernelLockHeld(filesOf(lock)[1]));
}

/** A writer that has come and gone may have removed a lock's files while its claim was still unreadable. */
async function isIntact(lock: string, hasKernelLock: boolean): Promise<boolean> {
  if (hasKernelLock && !(await fileSystem.find(filesOf(lock)[1]))) return false;
  return (await readClaim(lock)) !== undefined;
}

async function isOlderThanBoot(path: string): Promise<boolean> {
  const stats = await fileSystem.find(path);
  return stats !== undefined && stats.mtimeMs < Date.now() - uptime() * 1000;
}

async function inodeOf(folder: string): Promise<string> {
  // The slash follows a link to the folder.
  return String((await fileSystem.probe(join(folder, '/'))).ino);
}

async function writeClaim(path: string, claim: Claim): Promise<void> {
  try {
    await withFile(path, 'create', (file) => writeFully(file, Buffer.from(JSON.stringify(claim)), 0));
  } catch (error) {
    if (error instanceof Error && ['EACCES', 'EROFS', 'ENOSPC'].includes(String(codeOf(error)))) {
      error.message += '. A writer needs a lock file there; open() with readOnly: true needs none.';
    }
    throw error;
  }
}

function lostLock(path: string): Error {
  return damagedFile(path, 'it does not hold what was just written to it');
}

function locked({ path, claim: { pid, host }, state }: Rival): Error {
  const folder = printable(dirname(path));
  const doubt =
    state === 'running'
      ? ''
      : ` Whether that process has ended can't be seen from here, as when it ran on another host or machine. If you know that it has, run: serialized-element-arrays unlock ${folder}`;
  const message = `${folder} is open for writing in process ${pid} on ${show(host)}. Close it there, or open it with readOnly: true.${doubt}`;
  return failure('ERR_LOCKED', message, { pid, host, path });
}
