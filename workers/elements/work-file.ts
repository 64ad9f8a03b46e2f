import { join } from 'node:path';
import { codeOf, failure, printable } from '../../src/errors/errors.js';
import type { FileRef } from '../../src/messages/tasks.js';
import { elementPath, slotFolder, subfoldersOf, workPath } from '../../src/storage/file-names.js';
import { syncFolder } from './file-io.js';
import { fileSystem } from './file-system.js';

/** A subfolder that is no link. It is remembered for one batch of writes, where each check costs a tenth. */
let justChecked: string | undefined;

/** Opens the file in which a slot's next value is put together. */
export function openWorkFile(ref: FileRef, create: boolean): number {
  const path = pathOf(ref, 'tmp');
  if (create) assertNoLinks(ref);
  try {
    return fileSystem.open(path, create ? 'create' : 'resume');
  } catch (error) {
    if (!create || codeOf(error) !== 'ENOENT') throw error;
    // One level at a time, so that a store that has been removed does not come back.
    for (const folder of foldersTo(ref).slice(1)) unless('EEXIST', () => fileSystem.makeFolder(folder));
    return fileSystem.open(path, 'create');
  }
}

/** Removes a work file that will not be committed. */
export function abandonWorkFile(ref: FileRef): void {
  discard(pathOf(ref, 'tmp'));
}

/** The size of a slot's finished work file. */
export function workFileSize(ref: FileRef): number {
  return fileSystem.probe(pathOf(ref, 'tmp'))?.size ?? 0;
}

/** Makes the work file the slot's element file. If that fails, the old one is still in place. */
export function commitWorkFile(ref: FileRef): void {
  if (ref.inPlace) return;
  const work = pathOf(ref, 'tmp');
  const path = elementPath(ref.store.folder, ref.slot);
  const { safety } = ref.store;
  try {
    if (safety === 'atomic' || (safety === 'loose' && !fileSystem.probe(path))) {
      fileSystem.rename(work, path);
    } else if (safety === 'loose') {
      // On ext4, renaming over a file starts writing the new one out, which a temporary store does not need.
      fileSystem.rename(path, pathOf(ref, 'old'));
      orRestore(ref, () => fileSystem.rename(work, path));
    } else {
      commitAndSync(ref, work, path);
    }
  } catch (error) {
    discard(work);
    throw error;
  }
}

/** Removes a slot's element file. If that fails, the file is still in place. */
export function removeElement(ref: FileRef): void {
  assertNoLinks(ref);
  const path = elementPath(ref.store.folder, ref.slot);
  if (ref.store.safety !== 'synced') unless('ENOENT', () => fileSystem.remove(path));
  else if (unless('ENOENT', () => fileSystem.rename(path, pathOf(ref, 'old')))) {
    orRestore(ref, () => syncFolder(slotFolder(ref.store.folder, ref.slot)));
  }
}

/** Cleans up after a write that was cut off. Returns the size of the slot's file, or -1 if it has none. */
export function recoverElement(ref: FileRef): number {
  assertNoLinks(ref);
  if (ref.inPlace) {
    abandonWorkFile(ref);
    return -1;
  }
  const path = elementPath(ref.store.folder, ref.slot);
  if (!fileSystem.probe(path)) unless('ENOENT', () => fileSystem.rename(pathOf(ref, 'old'), path));
  discard(pathOf(ref, 'old'));
  discard(pathOf(ref, 'tmp'));
  return fileSystem.probe(path)?.size ?? -1;
}

/** The error for a link in a subfolder's place. */
export function linkedFolder(path: string): Error {
  const message = `${printable(path)} is a link, which could lead out of the store. Put the folder itself there.`;
  return failure('ERR_CORRUPT', message, { path });
}

/** The flags that a file is opened with refuse a link only in the last place of its path. */
function assertNoLinks(ref: FileRef): void {
  const deepest = slotFolder(ref.store.folder, ref.slot);
  if (deepest === ref.store.folder || deepest === justChecked) return;
  for (const folder of foldersTo(ref).slice(1)) {
    if (fileSystem.probe(folder)?.isSymbolicLink()) throw linkedFolder(folder);
  }
  justChecked = deepest;
  queueMicrotask(() => {
    justChecked = undefined;
  });
}

/** The sync comes after the rename and may fail, so a second link to the old file allows a way back. */
function commitAndSync(ref: FileRef, work: string, path: string): void {
  const replaces = fileSystem.probe(path) !== undefined;
  if (replaces) {
    const link = (): void => fileSystem.link(path, pathOf(ref, 'old'));
    try {
      // An earlier write may have failed to remove its own.
      if (!unless('EEXIST', link)) {
        fileSystem.remove(pathOf(ref, 'old'));
        link();
      }
    } catch (error) {
      // FAT and some network file systems have no hard links.
      if (!['EPERM', 'ENOTSUP', 'ENOSYS', 'EISDIR'].includes(String(codeOf(error)))) throw error;
    }
  }
  try {
    orRestore(ref, () => {
      fileSystem.rename(work, path);
      // Another thread may have made a subfolder and not yet synced its parent.
      for (const folder of foldersTo(ref)) syncFolder(folder);
    });
  } catch (error) {
    if (!replaces) discard(path);
    throw error;
  }
}

/** Runs a step while the old file is set aside. Drops that file afterwards, or puts it back on failure. */
function orRestore(ref: FileRef, step: () => void): void {
  const old = pathOf(ref, 'old');
  try {
    step();
  } catch (error) {
    unless('ENOENT', () => fileSystem.rename(old, elementPath(ref.store.folder, ref.slot)));
    // Renaming one link to a file onto another leaves both.
    discard(old);
    throw error;
  }
  discard(old);
}

/** Removes a file that no longer matters. What two attempts leave goes when the store is next opened. */
function discard(path: string): void {
  for (let attempt = 0; attempt < 2; attempt++) {
    try {
      unless('ENOENT', () => fileSystem.remove(path));
      return;
    } catch {}
  }
}

/** Runs a call, and returns false if it fails with the expected code. */
function unless(code: string, call: () => void): boolean {
  try {
    call();
    return true;
  } catch (error) {
    if (codeOf(error) !== code) throw error;
    return false;
  }
}

/** A slot that is written in place has no value to protect, so its work file is the element file itself. */
function pathOf({ store, slot, inPlace }: FileRef, ending: 'tmp' | 'old'): string {
  return inPlace ? elementPath(store.folder, slot) : workPath(store.folder, slot, store.token, ending);
}

/** The store's folder, and each subfolder on the way to a slot. */
function foldersTo({ store, slot }: FileRef): string[] {
  const folders = [store.folder];
  for (const name of subfoldersOf(slot)) folders.push(join(folders[folders.length - 1], name));
  return folders;
}
