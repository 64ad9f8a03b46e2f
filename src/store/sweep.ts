import { join } from 'node:path';
import { fileSystem } from './file-system.js';
import { findLocks, marksAbandoned } from './lock.js';
import { removeTree } from './remove-tree.js';

const sweeps = new Map<string, Promise<void>>();

/** Whether a folder is a temporary store of this user, whose process ran on this host and has ended. */
export async function isAbandoned(folder: string): Promise<boolean> {
  try {
    const stats = await fileSystem.probe(folder);
    const user = process.geteuid?.();
    if (!stats.isDirectory() || (user !== undefined && Number(stats.uid) !== user)) return false;
    // A temporary store is private, which rules out most other folders without listing them.
    if (user !== undefined && (stats.mode & 0o077n) !== 0n) return false;
    const locks = await findLocks(folder);
    return locks.length > 0 && locks.every(({ claim }) => marksAbandoned(claim, folder, String(stats.ino)));
  } catch {
    return false;
  }
}

/** The abandoned stores directly under a folder. */
export async function findAbandoned(parent: string): Promise<string[]> {
  const found: string[] = [];
  for (const entry of await fileSystem.list(parent)) {
    const folder = join(parent, entry.name);
    if (entry.isDirectory() && (await isAbandoned(folder))) found.push(folder);
  }
  return found;
}

/** Removes the abandoned stores under a folder, once per process. It never rejects. */
export function sweepOnce(parent: string): Promise<void> {
  const sweep = sweeps.get(parent) ?? removeAbandoned(parent);
  sweeps.set(parent, sweep);
  return sweep;
}

async function removeAbandoned(parent: string): Promise<void> {
  for (const folder of await findAbandoned(parent).catch(() => [])) await removeTree(folder).catch(() => {});
}
