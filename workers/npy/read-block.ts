import type { NpyFile } from '../../src/formats/npy/parse-header.js';
import type { Context } from '../../src/messages/context.js';
import type { BlockArgs } from '../../src/messages/npy-tasks.js';
import { lengthOf, type Shape } from '../../src/shapes/shape.js';
import type { Block } from '../../src/values/block.js';
import { type Dtype, findDtype } from '../../src/values/dtypes.js';
import { bytesOf, readRuns } from './byte-ranges.js';
import { widenHalves } from './float16.js';
import { type Axis, stridedCopy } from './strided-copy.js';

type Rows = Block & { dtype: string };

/** The kernel that reads one block of a file's rows. */
export function readBlock(index: number, context: Context<BlockArgs>): Promise<Rows> {
  return readRows(context.args, index, context);
}

/** The kernel that reads the whole of one file from a list. */
export function readFile(index: number, context: Context<NpyFile[]>): Promise<Rows> {
  const file = context.args[index];
  return readRows({ file, rowsPerElement: file.shape[0] ?? 1 }, 0, context);
}

async function readRows(
  { file, rowsPerElement, regrouped }: BlockArgs,
  index: number,
  context: Context,
): Promise<Rows> {
  const { name, Data, itemBytes, parts } = findDtype(file.dtype) as Dtype;
  const [allRows = 1, ...rowShape] = file.shape;
  const firstRow = index * rowsPerElement;
  const rows = Math.min(rowsPerElement, allRows - firstRow);
  const shape = file.shape.length === 0 ? [] : [rows, ...rowShape];
  const data = context.alloc(Data, lengthOf(shape) * parts);
  const halves = name === 'float16' ? context.alloc(Uint16Array, data.length) : undefined;
  const bytes = bytesOf(halves ?? data);

  const raw = file.isFortran ? context.alloc(Uint8Array, bytes.length) : bytes;
  if (file.isFortran && regrouped === undefined) {
    const start = file.dataStart + firstRow * itemBytes;
    await readRuns(file.path, raw, { start, runBytes: rows * itemBytes, stride: allRows * itemBytes }, file);
  } else {
    const start = firstRow * lengthOf(rowShape) * itemBytes;
    const run = { runBytes: raw.length, stride: raw.length };
    if (regrouped === undefined)
      await readRuns(file.path, raw, { ...run, start: file.dataStart + start }, file);
    else await readRuns(regrouped, raw, { ...run, start });
  }

  if (file.isFortran) stridedCopy(raw, bytes, itemBytes, fortranToRowMajor(shape));
  if (file.isSwapped) swapBytes(bytes, itemBytes / parts);
  if (halves) widenHalves(halves, new Uint32Array(data.buffer));
  return { dtype: name, shape, data };
}

function fortranToRowMajor(shape: Shape): Axis[] {
  return shape.map((length, axis) => ({
    length,
    from: lengthOf(shape.slice(0, axis)),
    to: lengthOf(shape.slice(axis + 1)),
  }));
}

function swapBytes({ buffer, byteOffset, length }: Uint8Array, width: number): void {
  const bytes = Buffer.from(buffer, byteOffset, length);
  if (width === 2) bytes.swap16();
  else if (width === 4) bytes.swap32();
  else if (width === 8) bytes.swap64();
}
