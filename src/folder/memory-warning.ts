import { statfs } from 'node:fs/promises';
import { printable, warn } from '../errors/errors.js';
import { MiB } from '../errors/limits.js';

/** The size at which a store is checked for lying in memory. */
export const LARGE_STORE_BYTES = 128 * MiB;

/** Linux's numbers for tmpfs and ramfs. */
const MEMORY_FILE_SYSTEMS = [0x01021994, 0x858458f6];

let hasWarned = false;

/** Warns, once per process, if a folder is on a file system that is really memory. */
export async function warnIfInMemory(folder: string): Promise<void> {
  const stats = await statfs(folder).catch(() => undefined);
  if (hasWarned || !stats || !MEMORY_FILE_SYSTEMS.includes(stats.type)) return;
  hasWarned = true;
  warn(
    'STORE_IN_MEMORY',
    `${printable(folder)} is on tmpfs, so its elements take up memory. Set the path option, or TMPDIR, to a folder on a disk.`,
  );
}
