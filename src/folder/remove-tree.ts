import { readdirSync, renameSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { settleAll } from '../async/settle-all.js';
import { fileSystem, ignoring } from '../storage/file-system.js';
import { newToken } from '../storage/small-files.js';

/** Enough to keep libuv's threads busy. `fs.rm` starts every removal at once, which stalls the event loop. */
const PARALLEL_REMOVALS = 8;

const ignoreMissing = ignoring('ENOENT');

/** A name for a folder that is about to be removed. A sweep still knows it, should the removal be cut off. */
export function nameForRemoval(folder: string): string {
  return `${folder}.${newToken()}.old`;
}

/** The name that a folder had before it was given any {@link nameForRemoval}. */
export function originalName(folder: string): string {
  return basename(folder).replace(/(\.[\da-f]{12}\.old){1,8}$/, '');
}

/** Removes a folder and all in it, without following links. A lock goes last: it marks what may be swept. */
export async function removeTree(folder: string): Promise<void> {
  try {
    await removeOnce(folder);
  } catch {
    // On Windows, a file that a scanner has open can't be removed for a moment.
    await removeOnce(folder);
  }
}

/** The same, for a process that is exiting while its workers may still be writing. */
export function removeTreeNow(folder: string): void {
  let target = nameForRemoval(folder);
  try {
    // From here on, a worker can't create a file: the path that it knows is gone.
    renameSync(folder, target);
  } catch {
    target = folder;
  }
  for (let attempt = 1; ; attempt++) {
    try {
      const files = readdirSync(target).filter((name) => !name.startsWith('lock.'));
      for (const name of [...files, '']) rmSync(join(target, name), { recursive: true, force: true });
      return;
    } catch (error) {
      if (attempt === 5) throw error;
    }
  }
}

async function removeOnce(folder: string): Promise<void> {
  const entries = (await fileSystem.list(folder).catch(ignoreMissing)) ?? [];
  const files: string[] = [];
  const locks: string[] = [];
  for (const entry of entries) {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) await removeOnce(path);
    else (entry.name.startsWith('lock.') ? locks : files).push(path);
  }
  const drain = async (paths: string[]): Promise<void> => {
    for (let path = paths.pop(); path; path = paths.pop()) await fileSystem.remove(path).catch(ignoreMissing);
  };
  await settleAll(Array.from({ length: PARALLEL_REMOVALS }, () => drain(files)));
  await drain(locks);
  await fileSystem.removeFolder(folder).catch(ignoreMissing);
}
