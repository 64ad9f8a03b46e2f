import { lstat, readdir, realpath } from 'node:fs/promises';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { codeOf } from '../errors/errors.js';
import { Folder } from '../folder/folder.js';
import { readManifest } from '../folder/manifest.js';
import { removeTree } from '../folder/remove-tree.js';
import { renameNow } from '../storage/file-system.js';
import { newToken } from '../storage/small-files.js';
import { WrongCall } from './command.js';

/** The absolute path of an output, with links followed. It must not be an input, hold one, or lie in one. */
export async function outputPath(given: string, inputs: string[]): Promise<string> {
  const output = await followLinks(resolve(given));
  for (const input of inputs) {
    const path = await followLinks(resolve(input));
    const relation =
      path === output ? 'is' : isInside(path, output) ? 'holds' : isInside(output, path) && 'is inside';
    if (relation) throw new WrongCall(`The output ${given} ${relation} the input ${input}.`);
  }
  return output;
}

/** What is where a store is to go. Throws if it is something that no option may replace. */
export async function occupantOf(path: string): Promise<'nothing' | 'empty folder' | 'store'> {
  const stats = await lstat(path).catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw error;
  });
  if (!stats) return 'nothing';
  if (stats.isDirectory() && (await readdir(path)).length === 0) return 'empty folder';
  await readManifest(path).catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw error;
    throw new Error(
      `${path} exists and is not a store, so not even --force replaces it. Choose another name.`,
    );
  });
  return 'store';
}

/** The store options that put a new store at a path. */
export function storeAt(path: string): { path: string; name: string } {
  return { path: dirname(path), name: basename(path) };
}

/**
 * Has `make` build a store at `draft`, and then puts that in the place of the store at `path`. The old one is
 * locked meanwhile, and stays as it is unless all goes well.
 */
export async function replaceStore<T>(path: string, draft: string, make: () => Promise<T>): Promise<T> {
  const lock = await Folder.open(path);
  try {
    const result = await make();
    const old = `${path}.replaced-${newToken()}`;
    // Synchronous, so that no signal's handler runs between the two.
    renameNow(path, old);
    try {
      renameNow(draft, path);
    } catch (error) {
      renameNow(old, path);
      throw error;
    }
    await removeTree(old);
    return result;
  } finally {
    await lock.release();
  }
}

async function followLinks(path: string): Promise<string> {
  const parent = dirname(path);
  return realpath(path).catch(async () =>
    parent === path ? path : join(await followLinks(parent), basename(path)),
  );
}

function isInside(path: string, folder: string): boolean {
  return path.startsWith(join(folder, sep));
}
