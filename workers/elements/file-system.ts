import fs from 'node:fs';
import { OPEN_FLAGS } from '../../src/storage/open-flags.js';
import { pauseBeforeRetry } from '../../src/storage/system-quirks.js';

/** Every call that a worker makes on a store's files. Tests replace members to inject faults. */
export const fileSystem = {
  open: (path: string, mode: keyof typeof OPEN_FLAGS): number =>
    patiently(() => fs.openSync(path, OPEN_FLAGS[mode], 0o666)),
  close: (file: number): void => fs.closeSync(file),
  /** May read less than was asked for. */
  read: (file: number, views: Uint8Array[], position: number): number => fs.readvSync(file, views, position),
  /** May write less than was given. */
  write: (file: number, views: Uint8Array[], position: number): number =>
    fs.writevSync(file, views, position),
  sync: (file: number): void => fs.fsyncSync(file),
  stat: (file: number): fs.Stats => fs.fstatSync(file),
  /** Describes a path without following a link; undefined if nothing is there. */
  probe: (path: string): fs.Stats | undefined => fs.lstatSync(path, { throwIfNoEntry: false }),
  list: (path: string): fs.Dirent[] => fs.readdirSync(path, { withFileTypes: true }),
  makeFolder: (path: string): void => void fs.mkdirSync(path),
  rename: (from: string, to: string): void => patiently(() => fs.renameSync(from, to)),
  link: (from: string, to: string): void => fs.linkSync(from, to),
  remove: (path: string): void => patiently(() => fs.unlinkSync(path)),
};

function patiently<T>(call: () => T): T {
  for (let attempt = 0; ; attempt++) {
    try {
      return call();
    } catch (error) {
      const pause = pauseBeforeRetry(error, attempt);
      if (pause === undefined) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, pause);
    }
  }
}
