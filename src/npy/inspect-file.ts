import { open, stat } from 'node:fs/promises';
import { printable, warn } from '../errors/errors.js';
import { KiB } from '../errors/limits.js';
import type { NpyFile } from '../formats/npy/parse-header.js';
import { findDataStart, parseHeader, refusal } from '../formats/npy/parse-header.js';
import { lengthOf } from '../shapes/shape.js';
import { type Dtype, findDtype } from '../values/dtypes.js';

/** Reads and checks a file's header, and none of its data. */
export async function inspectFile(path: string): Promise<NpyFile> {
  // Before opening it, as opening a pipe waits for a writer.
  const stats = await stat(path);
  if (stats.isDirectory())
    throw refusal('ERR_INVALID_ARGUMENT', path, 'is a folder. Give the .npy files in it.');
  if (!stats.isFile()) {
    throw refusal('ERR_INVALID_ARGUMENT', path, 'is not a regular file. Save the data to a .npy file first.');
  }
  const handle = await open(path);
  try {
    const read = async (length: number): Promise<Buffer> => {
      const { buffer, bytesRead } = await handle.read(Buffer.alloc(length), 0, length, 0);
      return buffer.subarray(0, bytesRead);
    };
    const start = await read(4 * KiB);
    const dataStart = findDataStart(path, start, stats.size);
    const bytes = dataStart <= start.length ? start.subarray(0, dataStart) : await read(dataStart);
    const file = { ...parseHeader(path, bytes, stats.size), dataStart, modified: stats.mtimeMs };
    warnOfSurplus(file);
    return file;
  } finally {
    await handle.close();
  }
}

/** Saving twice to one open file makes such a file, and NumPy too reads the first array only. */
function warnOfSurplus({ path, dtype, shape, dataStart, size }: NpyFile): void {
  const surplus = size - dataStart - lengthOf(shape) * (findDtype(dtype) as Dtype).itemBytes;
  if (surplus === 0) return;
  warn(
    'NPY_TRAILING_BYTES',
    `${printable(path)} has ${surplus} more bytes after its array, which are ignored.`,
  );
}
