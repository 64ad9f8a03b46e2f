import { basename, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { codeOf, failure, printable, show } from '../errors/errors.js';
import { KiB } from '../errors/limits.js';
import { fileSystem } from '../storage/file-system.js';
import {
  damagedFile,
  discardFile,
  newToken,
  readSmallFile,
  replaceFile,
  withFile,
  writeFully,
} from '../storage/small-files.js';
import { hasEnded, type Owner, thisProcess } from './owner.js';
import { condemnedFrom } from './remove-tree.js';

const LOCK_NAME = /^lock\.[\da-f]{12}$/;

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
  const met: string[] = [];
  for (let attempt = 1; ; attempt++) {
    const path = await writeLock({ ...thisProcess(), folder, inode, disposable });
    let rival: FoundLock | undefined;
    try {
      const others = (await findLocks(folder)).filter((lock) => lock.path !== path);
      rival = others.find(({ claim }) => claim && isInForce(claim, folder, inode));
      // A writer that has come and gone may have removed this file while it was still empty.
      if (!rival && (await readClaim(path))) {
        for (const stale of others) await discardFile(stale.path);
        return path;
      }
    } catch (error) {
      await discardFile(path);
      throw error;
    }
    await discardFile(path);
    if (rival) met.push(rival.path);
    const isHeld = met.filter((lock) => lock === rival?.path).length === SIGHTINGS;
    if (isHeld || attempt === ATTEMPTS)
      throw rival?.claim ? locked(folder, rival.path, rival.claim) : lostLock(path);
    await setTimeout(Math.random() * PAUSE_MS * attempt);
  }
}

/** Rewrites the lock on a disposable folder so that it keeps the folder. */
export async function relockAsKept(lock: string): Promise<void> {
  const claim = await readClaim(lock);
  if (!claim) throw lostLock(lock);
  await replaceFile(lock, Buffer.from(JSON.stringify({ ...claim, disposable: false })), false);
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
  if (claim?.disposable !== true || claim.inode !== inode || claim.user !== thisProcess().user) return false;
  return basename(condemnedFrom(claim.folder)) === basename(condemnedFrom(folder)) && hasEnded(claim);
}

async function writeLock(claim: Claim): Promise<string> {
  const path = join(claim.folder, `lock.${newToken()}`);
  try {
    await withFile(path, 'create', (file) => writeFully(file, Buffer.from(JSON.stringify(claim)), 0));
  } catch (error) {
    await discardFile(path);
    if (error instanceof Error && ['EACCES', 'EROFS', 'ENOSPC'].includes(String(codeOf(error)))) {
      error.message += '. A writer needs a lock file there; open() with readOnly: true needs none.';
    }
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
  // Inode numbers alone can't tell: overlay, FAT and some network file systems do not keep them.
  const isCopy = claim.inode !== inode && claim.folder !== folder;
  return !isCopy && !hasEnded(claim);
}

function lostLock(path: string): Error {
  return damagedFile(path, 'it does not hold what was just written to it');
}

function locked(folder: string, path: string, { pid, host }: Claim): Error {
  const message = `${printable(folder)} is open for writing in process ${pid} on ${show(host)}. Close it there, or open it with readOnly: true. If you know that it has ended (on another host or in another container, this can't be seen), delete ${printable(path)}.`;
  return failure('ERR_LOCKED', message, { pid, host, path });
}
