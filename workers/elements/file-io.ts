import { canSyncFolders, isUnsupportedSync } from '../../src/storage/system-quirks.js';
import { fileSystem } from './file-system.js';

/** Runs `work` on an open file, and closes it. An error from `work` wins over one from closing. */
export function withFile<T>(file: number, work: (file: number) => T): T {
  let result: T;
  try {
    result = work(file);
  } catch (error) {
    try {
      fileSystem.close(file);
    } catch {}
    throw error;
  }
  fileSystem.close(file);
  return result;
}

/** Fills the views, going on after short reads. Returns false if the file ends first. */
export function readFully(file: number, views: Uint8Array[], position: number): boolean {
  return moveFully('read', file, views, position);
}

/** Writes all the views, going on after short writes. */
export function writeFully(file: number, views: Uint8Array[], position: number): void {
  if (!moveFully('write', file, views, position)) {
    throw Object.assign(new Error('EIO: the file system accepted no more bytes, write'), { code: 'EIO' });
  }
}

/** Makes a folder's entries survive a power cut, where the system has a way to. */
export function syncFolder(path: string): void {
  try {
    if (canSyncFolders()) withFile(fileSystem.open(path, 'folder'), (file) => fileSystem.sync(file));
  } catch (error) {
    if (!isUnsupportedSync(error)) throw error;
  }
}

/** The smallest limit that a system puts on the views in one call. */
const MAX_VIEWS = 1024;

function moveFully(call: 'read' | 'write', file: number, views: Uint8Array[], start: number): boolean {
  let rest = views.filter((view) => view.length > 0);
  for (let position = start; rest.length > 0; ) {
    let count = fileSystem[call](file, rest.length > MAX_VIEWS ? rest.slice(0, MAX_VIEWS) : rest, position);
    if (count <= 0) return false;
    position += count;
    let done = 0;
    while (done < rest.length && count >= rest[done].length) count -= rest[done++].length;
    rest = rest.slice(done);
    if (count > 0) rest[0] = rest[0].subarray(count);
  }
  return true;
}
