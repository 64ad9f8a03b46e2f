import { types } from 'node:util';
import { failure, messageOf, show } from '../../src/errors/errors.js';
import { formatNpyHeader } from '../../src/formats/npy/format-header.js';
import { narrowFloats } from '../../src/formats/small-floats.js';
import type { Context } from '../../src/messages/context.js';
import { type ExportArgs, joinedShape, type Piece } from '../../src/messages/npy-tasks.js';
import { checkShape, lengthOf, type Shape } from '../../src/shapes/shape.js';
import { withFile, writeFully } from '../../src/storage/small-files.js';
import { type Block, isBlock } from '../../src/values/block.js';
import { type Dtype, dtypeOfData, findNumpyDtype } from '../../src/values/dtypes.js';
import { bytesOf } from '../formats/scratch.js';

/** The kernel that measures an element and, if its place is known, writes it there. */
export async function writePiece(
  value: unknown,
  index: number,
  context: Context<ExportArgs>,
): Promise<Piece> {
  const { path, arrayShape } = context.args;

  const { dtype, shape, data } = checkBlock(asBlock(value), index);
  const bytes = lengthOf(shape) * dtype.itemBytes;
  const start = placeOf(index, bytes, context.args);
  const piece = {
    dtype: dtype.name,
    shape,
    isBare: typeof value !== 'object',
    bytes,
    isWritten: start !== undefined,
  };
  if (start === undefined) return piece;

  let items = data;
  if (dtype.name === 'float16' && types.isFloat32Array(data)) {
    items = context.alloc(Uint16Array, data.length);
    narrowFloats(dtype.name, bytesOf(data), bytesOf(items));
  }
  const dataStart = formatNpyHeader(dtype, joinedShape(piece, 0, arrayShape)).length;
  await withFile(path, 'resume', (file) => writeFully(file, bytesOf(items), dataStart + start));
  return piece;
}

function placeOf(index: number, bytes: number, { placement, arrayShape }: ExportArgs): number | undefined {
  if (!placement) return 0;
  if ('starts' in placement) {
    const { starts } = placement;
    return starts[index] + bytes === starts[index + 1] ? starts[index] : undefined;
  }
  const { stride, isIrregular } = placement;
  if (bytes !== stride && index < lengthOf(arrayShape) - 1) Atomics.store(isIrregular, 0, 1);
  return Atomics.load(isIrregular, 0) ? undefined : index * stride;
}

function asBlock(value: unknown): unknown {
  if (types.isTypedArray(value)) return { shape: [value.length], data: value };
  if (typeof value === 'number') return { shape: [], data: Float64Array.of(value) };
  if (typeof value === 'boolean') return { dtype: 'bool', shape: [], data: Uint8Array.of(Number(value)) };
  const isInt64 = typeof value === 'bigint' && BigInt.asIntN(64, value) === value;
  return isInt64 ? { shape: [], data: BigInt64Array.of(value) } : value;
}

function checkBlock(block: unknown, index: number): Block & { dtype: Dtype } {
  const refuse = (code: 'ERR_SHAPE' | 'ERR_UNSUPPORTED_VALUE', fault: string): Error =>
    failure(code, `Element ${index} can't be exported: ${fault}`, { index });
  if (!isBlock(block)) {
    const kinds = 'a { dtype, shape, data } block, a typed array or a number';
    throw refuse('ERR_UNSUPPORTED_VALUE', `${show(block)} is not ${kinds}. Convert it with map().`);
  }

  const { data } = block;
  const own = dtypeOfData(data);
  const dtype =
    block.dtype === undefined ? own : typeof block.dtype === 'string' && findNumpyDtype(block.dtype);
  if (!dtype) {
    throw refuse(
      'ERR_UNSUPPORTED_VALUE',
      `its dtype ${show(block.dtype)} is not one of NumPy's numeric types.`,
    );
  }
  if (dtype.name !== own.name && dtype.Data.name !== data[Symbol.toStringTag]) {
    const fault = `its dtype ${dtype.name} needs a ${dtype.Data.name}, but its data is a ${data[Symbol.toStringTag]}`;
    throw refuse('ERR_UNSUPPORTED_VALUE', `${fault}. Set dtype to '${own.name}', or leave it out.`);
  }

  let shape: Shape;
  try {
    shape = checkShape(block.shape);
  } catch (error) {
    throw refuse('ERR_SHAPE', messageOf(error));
  }
  const needed = lengthOf(shape) * dtype.parts;
  if (data.length === needed) return { dtype, shape, data };
  throw refuse(
    'ERR_SHAPE',
    `the shape ${show(shape)} needs ${needed} numbers, but its data has ${data.length}.`,
  );
}
