import { spawnSync } from 'node:child_process';
import { closeSync, openSync, readdirSync, rmSync, writeSync } from 'node:fs';
import { join } from 'node:path';

/** A trial that can't run on this machine. It is reported, and is not a failure. */
export class Unavailable extends Error {}

/** Waits for pending write-back, so that it can't land in a later run's time. Does nothing without `sync`. */
export function flushWrites() {
  spawnSync('sync');
}

/** Drops a folder's files from the page cache. Node has no `posix_fadvise`, but GNU dd does. @param {string} folder */
export function evictFolder(folder) {
  flushWrites();
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) evictFolder(path);
    else if (entry.isFile() && spawnSync('dd', [`if=${path}`, 'iflag=nocache', 'count=0']).status !== 0) {
      throw new Unavailable('emptying the page cache needs GNU dd');
    }
  }
}

/**
 * Fills and frees `bytes` of page cache. Some virtual machines hand free memory back to their host
 * within seconds, and touching it again is up to ten times slower. Without this, a run's time would
 * depend on how much its own set-up happened to free.
 * @param {string} folder
 * @param {number} bytes
 */
export function touchFreeMemory(folder, bytes) {
  const path = join(folder, 'ballast');
  const block = Buffer.alloc(2 ** 21);
  const file = openSync(path, 'w');
  for (let written = 0; written < bytes; ) written += writeSync(file, block);
  closeSync(file);
  rmSync(path);
}
