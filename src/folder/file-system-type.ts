import { stat, statfs } from 'node:fs/promises';
import { printable, warn } from '../errors/errors.js';
import { MiB } from '../errors/limits.js';

/** The size at which a store is checked for lying in memory. */
export const LARGE_STORE_BYTES = 128 * MiB;

/** Linux's numbers for file systems, from linux/magic.h and their own sources. */
const IN_MEMORY = { tmpfs: 0x01021994, ramfs: 0x858458f6 };
const LOCAL = {
  ...IN_MEMORY,
  bcachefs: 0xca451a4e,
  btrfs: 0x9123683e,
  exfat: 0x2011bab0,
  ext: 0xef53,
  f2fs: 0xf2f52010,
  fat: 0x4d44,
  jfs: 0x3153464a,
  ntfs3: 0x7366746e,
  overlay: 0x794c7630,
  ubifs: 0x24051905,
  xfs: 0x58465342,
  zfs: 0x2fc12fc1,
};
const NFS = 0x6969;

/** See {@link lockScopeOf}. */
export type LockScope = 'local' | 'nfs' | `device ${bigint}`;

let hasWarned = false;

/**
 * Who shares the file locks in a folder. On a `local` disk, which only one kernel can have mounted, all do. On `nfs`,
 * at least the processes of one machine do. Elsewhere, as under FUSE, it may be only those that use the same mount.
 */
export async function lockScopeOf(folder: string): Promise<LockScope> {
  const type = await typeOf(folder);
  if (Object.values(LOCAL).includes(type)) return 'local';
  return type === NFS ? 'nfs' : `device ${(await stat(folder, { bigint: true })).dev}`;
}

/** Warns, once per process, if a folder is on a file system that is really memory. */
export async function warnIfInMemory(folder: string): Promise<void> {
  if (!Object.values(IN_MEMORY).includes(await typeOf(folder)) || hasWarned) return;
  hasWarned = true;
  warn(
    'STORE_IN_MEMORY',
    `${printable(folder)} is on tmpfs, so its elements take up memory. Set the path option, or TMPDIR, to a folder on a disk.`,
  );
}

async function typeOf(folder: string): Promise<number> {
  const stats = process.platform === 'linux' ? await statfs(folder).catch(() => undefined) : undefined;
  return (stats?.type ?? 0) >>> 0;
}
