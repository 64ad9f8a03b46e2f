import { codeOf, failure, printable } from '../../src/errors/errors.js';
import { packedStrides } from '../../src/formats/item-type.js';
import { peek } from '../../src/formats/stamp.js';
import type { Context } from '../../src/messages/context.js';
import type { BlockArgs, NpyFile } from '../../src/messages/npy-tasks.js';
import { lengthOf, type Shape } from '../../src/shapes/shape.js';
import { LocalStorage } from '../../src/storage/local-storage.js';
import type { Block } from '../../src/values/block.js';
import { dtypeNamed } from '../../src/values/dtypes.js';
import { readBox } from '../formats/read-box.js';
import { bytesOf } from '../formats/scratch.js';

type Rows = Block & { dtype: string };

/** The kernel that reads one block of a file's rows. */
export async function readBlock(index: number, context: Context<BlockArgs>): Promise<Rows> {
  const { file, rowsPerElement, regrouped } = context.args;
  const firstRow = index * rowsPerElement;
  const shape = file.shape.map((length, axis) =>
    axis > 0 ? length : Math.min(rowsPerElement, length - firstRow),
  );
  if (regrouped === undefined) return readRows(file, firstRow, shape, context);

  const { stamp } = (await peek(new LocalStorage(regrouped), '', 0)) ?? file;
  const start = firstRow * lengthOf(shape.slice(1)) * file.item.bytes;
  const strides = packedStrides(shape, file.item.bytes, [...shape.keys()].reverse());
  const storage = { kind: 'local', path: regrouped } as const;
  return readRows(
    { ...file, storage, stamp, layout: { kind: 'strided', start, strides } },
    0,
    shape,
    context,
  );
}

/** The kernel that reads the whole of one file from a list. */
export function readFile(index: number, context: Context<NpyFile[]>): Promise<Rows> {
  const file = context.args[index];
  return readRows(file, 0, file.shape, context);
}

/** Words a failed read for an import. The header has been checked, so the file can only have changed. */
export function importFailure(error: unknown, { location: path }: NpyFile): never {
  if (codeOf(error) !== 'ERR_CORRUPT') throw error;
  const message = `${printable(path)} was changed or truncated during the import. Import it once it is complete.`;
  throw failure('ERR_CORRUPT', message, { path });
}

async function readRows(file: NpyFile, firstRow: number, shape: Shape, context: Context): Promise<Rows> {
  const { name, Data, parts } = dtypeNamed(file.dtype);
  const data = context.alloc(Data, lengthOf(shape) * parts);
  const start = shape.map((_, axis) => (axis > 0 ? 0 : firstRow));
  await readBox(file, { start, shape }, bytesOf(data)).catch((error) => importFailure(error, file));
  return { dtype: name, shape, data };
}
