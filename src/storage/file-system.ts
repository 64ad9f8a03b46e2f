import fs from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { setTimeout } from 'node:timers/promises';
import { OPEN_FLAGS } from './open-flags.js';
import { pauseBeforeRetry } from './system-quirks.js';

/** Every call that the main thread makes on a store's small files. Tests replace members to inject faults. */
export const fileSystem = {
  open: (path: string, mode: keyof typeof OPEN_FLAGS): Promise<FileHandle> =>
    patiently(() => fs.promises.open(path, OPEN_FLAGS[mode], 0o666)),
  close: (file: FileHandle): Promise<void> => file.close(),
  readAll: (file: FileHandle): Promise<Buffer> => file.readFile(),
  /** May write less than was given. */
  write: async (file: FileHandle, bytes: Uint8Array, position: number): Promise<number> =>
    (await file.write(bytes, 0, bytes.length, position)).bytesWritten,
  truncate: (file: FileHandle, length: number): Promise<void> => file.truncate(length),
  sync: (file: FileHandle): Promise<void> => file.sync(),
  stat: (file: FileHandle): Promise<fs.Stats> => file.stat(),
  /** Describes a path without following a link. */
  probe: (path: string): Promise<fs.BigIntStats> => fs.promises.lstat(path, { bigint: true }),
  list: (path: string): Promise<fs.Dirent[]> => fs.promises.readdir(path, { withFileTypes: true }),
  /** With `recursive`, gives the first folder that it had to make. */
  makeFolder: (path: string, options: fs.MakeDirectoryOptions): Promise<string | undefined> =>
    fs.promises.mkdir(path, options),
  makePrivate: (path: string): Promise<void> => fs.promises.chmod(path, 0o700),
  removeFolder: (path: string): Promise<void> => fs.promises.rmdir(path),
  rename: (from: string, to: string): Promise<void> => patiently(() => fs.promises.rename(from, to)),
  remove: (path: string): Promise<void> => patiently(() => fs.promises.unlink(path)),
};

async function patiently<T>(call: () => Promise<T>): Promise<T> {
  for (let attempt = 0; ; attempt++) {
    try {
      return await call();
    } catch (error) {
      const pause = pauseBeforeRetry(error, attempt);
      if (pause === undefined) throw error;
      await setTimeout(pause);
    }
  }
}
