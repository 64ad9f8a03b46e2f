import { join } from 'node:path';
import { codeOf } from '../errors/errors.js';
import { fileSystem } from '../storage/file-system.js';
import { findLocks, marksAbandoned } from './lock.js';
import { condemnedName, removeTree } from './remove-tree.js';

const sweeps = new Map<string, Promise<void>>();

/** The temporary stores directly under a folder that are this user's, and whose process on this host has ended. */
export async function findAbandoned(parent: string): Promise<string[]> {
  const found: string[] = [];
  for (const entry of await fileSystem.list(parent)) {
    const folder = join(parent, entry.name);
    if (entry.isDirectory() && (await isAbandoned(folder, true))) found.push(folder);
  }
  return found;
}

/** Removes a folder if it is an abandoned store: a temporary one, or one that never got its store.json. */
export async function removeIfAbandoned(folder: string): Promise<void> {
  if (!(await isAbandoned(folder, false))) return;
  // Another process may be removing it too, and then make a new store of the same name.
  let target = condemnedName(folder);
  try {
    await fileSystem.rename(folder, target);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return;
    target = folder;
  }
  await removeTree(target);
}

/** Removes the abandoned stores under a folder, once per process. It never rejects. */
export function sweepOnce(parent: string): Promise<void> {
  const sweep = sweeps.get(parent) ?? removeAbandoned(parent);
  sweeps.set(parent, sweep);
  return sweep;
}

async function removeAbandoned(parent: string): Promise<void> {
  for (const folder of await findAbandoned(parent).catch(() => []))
    await removeIfAbandoned(folder).catch(() => {});
}

/** @param mustBePrivate A temporary store is private, which rules out most other folders without listing them. */
async function isAbandoned(folder: string, mustBePrivate: boolean): Promise<boolean> {
  try {
    const stats = await fileSystem.probe(folder);
    const user = process.geteuid?.();
    if (!stats.isDirectory() || (user !== undefined && Number(stats.uid) !== user)) return false;
    if (mustBePrivate && user !== undefined && (stats.mode & 0o077n) !== 0n) return false;
    const locks = await findLocks(folder);
    return locks.length > 0 && locks.every(({ claim }) => marksAbandoned(claim, folder, String(stats.ino)));
  } catch {
    return false;
  }
}
