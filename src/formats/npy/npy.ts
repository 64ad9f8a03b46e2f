import { failure } from '../../errors/errors.js';
import { dtypeNamed } from '../../values/dtypes.js';
import type { ArrayToSave, Draft, Encoding, Entry, Format, SourceFile, StridedLayout } from '../format.js';
import { numpyDtype } from '../item-type.js';
import { readStart } from '../stamp.js';
import { formatNpyHeader, NPY_MAGIC } from './format-header.js';
import { type Field, findDataStart, parseHeader } from './header.js';

/** NumPy's file of one array. Each field of an array of records is an array of its own. */
export const npy: Format = {
  name: 'npy',
  matches: (head) => head.length > 0 && NPY_MAGIC.startsWith(head.toString('latin1', 0, NPY_MAGIC.length)),

  async list(file) {
    const path = file.storage.locate('');
    const { size } = file.stamp;
    const header = await readStart(file.storage, file, findDataStart(path, file.head, size));
    return parseHeader(path, header, size).map((field) => entryOfField(file, field));
  },

  draft(path, arrays, encoding) {
    if (arrays.length > 1) {
      const message = 'A .npy file holds one array. Save several as .npz, .safetensors or .zarr.';
      throw failure('ERR_INVALID_ARGUMENT', message);
    }
    refuseCompression('npy', encoding);
    return draftNpy(path, arrays[0]);
  },
};

/** Describes a field of a .npy file or, with `member`, of one in an archive. */
export function entryOfField(
  { ref, storage, stamp }: SourceFile,
  { names, item, shape, start, strides }: Field,
  member?: StridedLayout['member'],
): Entry {
  const key = names.join('/');
  if (item instanceof Error) return { key, error: item };
  return {
    key,
    shape,
    dtype: item.name,
    attributes: {},
    location: storage.locate(''),
    format: member ? 'npz' : 'npy',
    item,
    storage: ref,
    stamp,
    layout: { kind: 'strided', start, strides, member },
  };
}

/** Lays out one .npy file. */
export function draftNpy(path: string, array: ArrayToSave): Draft {
  const { shape } = array;
  const dtype = numpyDtype(array.dtype);
  const bytes = formatNpyHeader(dtypeNamed(dtype), shape);
  return { files: [{ path, bytes }], targets: [{ shape, dtype, path, layout: { start: bytes.length } }] };
}

/** Throws if compression is asked of a format that has none. */
export function refuseCompression(format: string, { compression }: Encoding): void {
  if (!compression) return;
  const message = `A .${format} file has no compression. Leave the option out, or save it as .zarr or .npz.`;
  throw failure('ERR_INVALID_ARGUMENT', message);
}
