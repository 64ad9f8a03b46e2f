import { stat } from 'node:fs/promises';
import { printable, warn } from '../errors/errors.js';
import { HEAD_BYTES, zarr } from '../formats/find-arrays.js';
import { describeField, npy, readFields } from '../formats/npy/npy.js';
import { npz } from '../formats/npy/npz.js';
import { recordsRefusal } from '../formats/npy/parse-header.js';
import { otherFormat, refusal } from '../formats/refusals.js';
import { safetensors } from '../formats/safetensors.js';
import { peek } from '../formats/stamp.js';
import { readNode } from '../formats/zarr/hierarchy.js';
import type { NpyFile } from '../messages/npy-tasks.js';
import { lengthOf } from '../shapes/shape.js';
import { LocalStorage } from '../storage/local-storage.js';

const USE_TENSOR = "Read it with Tensor.open(), from 'serialized-element-arrays/tensor'.";

/** Reads and checks a file's header, and none of its data. */
export async function inspectFile(path: string): Promise<NpyFile> {
  const storage = new LocalStorage(path);
  const stats = await stat(path);
  if (stats.isDirectory()) {
    const isZarr = await readNode(storage, '').then(Boolean, () => true);
    const fault = isZarr ? `, a Zarr store. ${USE_TENSOR}` : '. Give the .npy files in it.';
    throw refusal('ERR_INVALID_ARGUMENT', path, `is a folder${fault}`);
  }
  const start = stats.isFile() && (await peek(storage, '', HEAD_BYTES));
  if (!start) {
    throw refusal('ERR_INVALID_ARGUMENT', path, 'is not a regular file. Save the data to a .npy file first.');
  }
  if (!npy.matches(start.head)) throw notNpy(path, start.head);

  const source = { ref: { kind: 'local', path } as const, storage, ...start };
  const [field] = await readFields(source);
  if (field?.names.length !== 0 || field.item instanceof Error) throw recordsRefusal(path);
  // Saving twice to one open file leaves more bytes, and NumPy too reads the first array only.
  const surplus = start.stamp.size - field.start - lengthOf(field.shape) * field.item.bytes;
  if (surplus > 0) {
    warn(
      'NPY_TRAILING_BYTES',
      `${printable(path)} has ${surplus} more bytes after its array, which are ignored.`,
    );
  }
  return describeField(source, field, field.item);
}

function notNpy(path: string, head: Buffer): Error {
  if (npz.matches(head)) {
    const advice = `${USE_TENSOR} Unzip it, if you want to import the .npy files inside.`;
    return refusal(
      'ERR_UNSUPPORTED_VALUE',
      path,
      `is an .npz or other zip archive, not a .npy file. ${advice}`,
    );
  }
  const what =
    (head.length === 0 && 'it is empty. Save it again.') ||
    (safetensors.matches(head) && `it is a safetensors file. ${USE_TENSOR}`) ||
    (zarr.matches(head) && `it is the metadata of a Zarr store. ${USE_TENSOR}`) ||
    (otherFormat(head) ?? 'it does not start with the NumPy magic string. Save the array with numpy.save().');
  return refusal('ERR_CORRUPT', path, `is not a .npy file: ${what}`);
}
