import { fstatSync, openSync } from 'node:fs';
import { failure, printable } from '../../src/errors/errors.js';
import { MiB } from '../../src/errors/limits.js';
import type { NpyFile } from '../../src/formats/npy/parse-header.js';
import { readFully, withFile, writeFully } from '../elements/file-io.js';

/** Well below the 2 GiB at which a single call fails. */
const CALL_BYTES = 256 * MiB;

/** Runs of equal length, evenly spaced in a file. */
export interface Runs {
  start: number;
  runBytes: number;
  /** From the start of one run to the start of the next. */
  stride: number;
}

/** Fills `target` with runs from a file, one after the other. */
export function readRuns(path: string, target: Uint8Array, runs: Runs, expected?: NpyFile): void {
  const runBytes = runs.runBytes === runs.stride ? target.length : runs.runBytes;
  withFile(openSync(path, 'r'), (file) => {
    for (
      let done = 0, position = runs.start;
      done < target.length;
      done += runBytes, position += runs.stride
    ) {
      for (let at = 0; at < runBytes; at += CALL_BYTES) {
        const view = target.subarray(done + at, done + Math.min(runBytes, at + CALL_BYTES));
        if (!readFully(file, [view], position + at)) throw changed(path);
      }
    }
    const { size, mtimeMs } = fstatSync(file);
    if (expected && (size !== expected.size || mtimeMs !== expected.modified)) throw changed(path);
  });
}

/** Opens an existing file, and gives `work` a function that writes bytes at a position in it. */
export function writeRanges(
  path: string,
  work: (write: (bytes: Uint8Array, position: number) => void) => void,
): void {
  withFile(openSync(path, 'r+'), (file) =>
    work((bytes, position) => {
      for (let at = 0; at < bytes.length; at += CALL_BYTES) {
        writeFully(file, [bytes.subarray(at, at + CALL_BYTES)], position + at);
      }
    }),
  );
}

/** The bytes behind a view. */
export function bytesOf({ buffer, byteOffset, byteLength }: ArrayBufferView): Uint8Array {
  return new Uint8Array(buffer, byteOffset, byteLength);
}

function changed(path: string): Error {
  const message = `${printable(path)} was changed or truncated during the import. Import it once it is complete.`;
  return failure('ERR_CORRUPT', message, { path });
}
