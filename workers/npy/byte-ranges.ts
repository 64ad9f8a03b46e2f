import { failure, printable } from '../../src/errors/errors.js';
import type { NpyFile } from '../../src/formats/npy/parse-header.js';
import { fileSystem } from '../../src/storage/file-system.js';
import { moveFully, withFile } from '../../src/storage/small-files.js';

/** Runs of equal length, evenly spaced in a file. */
export interface Runs {
  start: number;
  runBytes: number;
  /** From the start of one run to the start of the next. */
  stride: number;
}

/** Fills `target` with runs from a file, one after the other. */
export function readRuns(path: string, target: Uint8Array, runs: Runs, expected?: NpyFile): Promise<void> {
  const runBytes = runs.runBytes === runs.stride ? target.length : runs.runBytes;
  return withFile(path, 'follow', async (file) => {
    for (
      let done = 0, position = runs.start;
      done < target.length;
      done += runBytes, position += runs.stride
    ) {
      const run = target.subarray(done, done + runBytes);
      if ((await moveFully('read', file, [run], position)) < run.length) throw changed(path);
    }
    const { size, mtimeMs } = await fileSystem.stat(file);
    if (expected && (size !== expected.size || mtimeMs !== expected.modified)) throw changed(path);
  });
}

/** The bytes behind a view. */
export function bytesOf({ buffer, byteOffset, byteLength }: ArrayBufferView): Uint8Array {
  return new Uint8Array(buffer, byteOffset, byteLength);
}

function changed(path: string): Error {
  const message = `${printable(path)} was changed or truncated during the import. Import it once it is complete.`;
  return failure('ERR_CORRUPT', message, { path });
}
