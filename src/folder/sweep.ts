import { basename, dirname, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { codeOf } from '../errors/errors.js';
import { fileSystem, ignoring } from '../storage/file-system.js';
import { isKernelLockHeld } from './kernel-lock.js';
import { filesOf, findLocks, readClaim, releaseLock, stateOf } from './lock.js';
import { thisProcess } from './owner.js';
import { nameForRemoval, originalName, removeTree } from './remove-tree.js';

const sweeps = new Map<string, Promise<void>>();

/** The temporary stores directly under a folder that are this user's, and whose owner is known to have ended. */
export async function findAbandoned(parent: string): Promise<string[]> {
  const found: string[] = [];
  for (const entry of await fileSystem.list(parent)) {
    const folder = join(parent, entry.name);
    if (entry.isDirectory() && (await abandonedLock(folder, true))) found.push(folder);
  }
  return found;
}

/** Removes a folder if it is an abandoned store: a temporary one, or one that never got its store.json. */
export async function removeIfAbandoned(folder: string): Promise<void> {
  const lock = await abandonedLock(folder, false);
  if (lock) await removeFolderOf(lock);
}

/** Removes the abandoned stores under a folder, once per process. It never rejects. */
export function sweepOnce(parent: string): Promise<void> {
  const sweep = sweeps.get(parent) ?? removeAbandoned(parent);
  sweeps.set(parent, sweep);
  return sweep;
}

/** What the watcher does with a lock once the pipe has closed. A folder that has a new owner is left alone. */
export async function cleanUpAfterOwner(lock: string, isUnnamed: boolean): Promise<void> {
  // A closed pipe is no proof: a dying process closes its files one by one, and a live one may close any.
  for (let pause = 5; await isKernelLockHeld(filesOf(lock)[1]); pause *= 2) {
    if (pause > 2000) return;
    await setTimeout(pause);
  }
  const claim = await readClaim(lock);
  if (claim?.disposable && (await findLocks(dirname(lock))).length === 1) return removeFolderOf(lock);
  await releaseLock(lock);
  // The owner may have ended before it wrote its claim. This fails unless the folder is empty.
  if (!claim && isUnnamed) await fileSystem.removeFolder(dirname(lock));
}

async function removeAbandoned(parent: string): Promise<void> {
  for (const folder of await findAbandoned(parent).catch(() => []))
    await removeIfAbandoned(folder).catch(() => {});
}

/** Another process may be removing the folder too, and then make a new store of the same name. */
async function removeFolderOf(lock: string): Promise<void> {
  const folder = dirname(lock);
  let target = nameForRemoval(folder);
  try {
    await fileSystem.rename(folder, target);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return;
    target = folder;
  }
  if (await readClaim(join(target, basename(lock)))) await removeTree(target);
  else await fileSystem.rename(target, folder).catch(ignoring('ENOENT'));
}

/**
 * A lock that proves a folder abandoned, if all its locks do.
 * @param mustBePrivate A temporary store is private, which rules out most other folders without listing them.
 */
async function abandonedLock(folder: string, mustBePrivate: boolean): Promise<string | undefined> {
  try {
    const stats = await fileSystem.probe(folder);
    const user = process.geteuid?.();
    if (!stats.isDirectory() || (user !== undefined && Number(stats.uid) !== user)) return undefined;
    if (mustBePrivate && user !== undefined && (stats.mode & 0o077n) !== 0n) return undefined;
    const locks = await findLocks(folder);
    for (const { path, claim } of locks) {
      if (claim?.disposable !== true || claim.user !== thisProcess().user) return undefined;
      // Whoever copies or renames a temporary store means to keep it.
      const isOriginal =
        claim.inode === String(stats.ino) && originalName(claim.folder) === originalName(folder);
      if (!isOriginal || (await stateOf(path, claim)) !== 'ended') return undefined;
    }
    return locks[0]?.path;
  } catch {
    return undefined;
  }
}
