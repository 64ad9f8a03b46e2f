import { basename, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { codeOf, failure, printable, show } from '../protocol/errors.js';
import { KiB } from '../protocol/limits.js';
import { fileSystem } from './file-system.js';
import { hasEnded, isLocal, type Owner, thisProcess } from './owner.js';
import { discardFile, newToken, readSmallFile, withFile, writeFully } from './small-files.js';

const LOCK_NAME = /^lock\.[\da-f]{12}$/;

/** Two writers that arrive together both step back, so each tries again after a random pause. */
const ATTEMPTS = 5;
const PAUSE_MS = 20;

/** What a lock file holds. */
export interface Claim extends Owner {
  /** The folder that was locked. A copy of the folder holds a copy of the lock, which locks nothing. */
  folder: string;
  inode: string;
  /** Whether the folder is to be removed once its owner has ended. */
  disposable: boolean;
}

/** A lock file. Its claim is undefined if it is unreadable, as it is while it is being written. */
export interface FoundLock {
  path: string;
  claim: Claim | undefined;
}

/**
 * Makes this process the folder's one writer, and returns the path of its lock file.
 *
 * Each contender writes a file of its own and then looks for others, so of two that overlap at least one
 * sees the other. No name is ever reused, so removing a dead writer's file can't remove a live one's.
 */
export async function acquireLock(folder: string, disposable: boolean): Promise<string> {
  const inode = String((await fileSystem.probe(join(folder, '/'))).ino);
  for (let attempt = 1; ; attempt++) {
    const path = await writeLock({ ...thisProcess(), folder, inode, disposable });
    let rival: FoundLock | undefined;
    try {
      const others = (await findLocks(folder)).filter((lock) => lock.path !== path);
      rival = others.find(({ claim }) => claim && isInForce(claim, folder, inode));
      if (!rival) {
        for (const { path: stale, claim } of others) if (claim) await discardFile(stale);
        return path;
      }
    } catch (error) {
      await discardFile(path);
      throw error;
    }
    await discardFile(path);
    if (attempt === ATTEMPTS) throw locked(folder, rival.path, rival.claim as Claim);
    await setTimeout(Math.random() * PAUSE_MS);
  }
}

/** Replaces the lock on a disposable folder with one that keeps it, and returns the new lock's path. */
export async function relockAsKept(folder: string, lock: string): Promise<string> {
  const claim = (await readClaim(lock)) as Claim;
  const path = await writeLock({ ...claim, folder, disposable: false });
  await discardFile(lock);
  return path;
}

/** The lock files in a folder. */
export async function findLocks(folder: string): Promise<FoundLock[]> {
  const locks: FoundLock[] = [];
  for (const { name } of await fileSystem.list(folder)) {
    if (LOCK_NAME.test(name))
      locks.push({ path: join(folder, name), claim: await readClaim(join(folder, name)) });
  }
  return locks;
}

/** Whether a claim says that this very folder, not a copy or a renamed one, was left behind by a dead owner. */
export function marksAbandoned(claim: Claim | undefined, folder: string, inode: string): boolean {
  if (claim?.disposable !== true || claim.inode !== inode) return false;
  return basename(claim.folder) === basename(folder) && hasEnded(claim);
}

async function writeLock(claim: Claim): Promise<string> {
  const path = join(claim.folder, `lock.${newToken()}`);
  try {
    await withFile(path, 'create', (file) => writeFully(file, Buffer.from(JSON.stringify(claim)), 0));
  } catch (error) {
    await discardFile(path);
    throw error;
  }
  return path;
}

async function readClaim(path: string): Promise<Claim | undefined> {
  try {
    const claim: Claim | null = JSON.parse(String(await readSmallFile(path, 64 * KiB)));
    // A process id of 0 or below would stand for a whole group.
    return claim && Number.isInteger(claim.pid) && claim.pid > 0 && typeof claim.folder === 'string'
      ? claim
      : undefined;
  } catch (error) {
    if (error instanceof SyntaxError || codeOf(error) === 'ERR_CORRUPT') return undefined;
    throw error;
  }
}

function isInForce(claim: Claim, folder: string, inode: string): boolean {
  // Some network file systems number inodes differently on each host, so there the path must differ too.
  const isCopy = claim.inode !== inode && (isLocal(claim) || claim.folder !== folder);
  return !isCopy && !hasEnded(claim);
}

function locked(folder: string, path: string, { pid, host }: Claim): Error {
  const message = `${printable(folder)} is open for writing in process ${pid} on ${show(host)}. Close it there, or open it with readOnly: true. If that process ran on another host or in another container and has ended, delete ${printable(path)}.`;
  return failure('ERR_LOCKED', message, { pid, host, path });
}
