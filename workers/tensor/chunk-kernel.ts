import { types } from 'node:util';
import { failure, show } from '../../src/errors/errors.js';
import type { Box } from '../../src/formats/format.js';
import { spareMemory } from '../../src/memory/spare-memory.js';
import {
  boxesOf,
  copyShared,
  gridOf,
  intersection,
  minus,
  offsetOf,
  wholeOf,
} from '../../src/messages/tensor-boxes.js';
import type { ProducerOf } from '../../src/messages/tensor-pass.js';
import { stridesOf } from '../../src/shapes/index-map.js';
import { lengthOf, sameShape } from '../../src/shapes/shape.js';
import { isBlock } from '../../src/values/block.js';
import { dtypeNamed, dtypeOfData } from '../../src/values/dtypes.js';
import { isReal, REAL_DTYPES } from '../../src/values/real-dtypes.js';
import { bytesAt } from '../simd/memory.js';
import { fillWith } from './read-array.js';
import { convert } from './states.js';
import { copy, dense, fillStrided, type Task, within } from './task.js';

type Kernel = ProducerOf<'kernel'>;

/** Runs a user's kernel on one whole chunk, with its overlap. */
export async function fillKernel(task: Task, kernel: Kernel, chunk: Box, address: number): Promise<void> {
  const {
    overlap,
    grid,
    inputs: [input],
  } = kernel;
  const padded = {
    start: minus(chunk.start, overlap),
    shape: chunk.shape.map((length, axis) => length + 2 * overlap[axis]),
  };
  const size = lengthOf(padded.shape) * input.itemBytes;
  const buffer = task.scratch.take(size);
  await (kernel.boundary === 'wrap' ? fillWrapped : fillPadded)(task, kernel, padded, buffer);
  const bytes = new Uint8Array(spareMemory.take(size));
  bytes.set(bytesAt(buffer, size));
  task.scratch.top = buffer;

  const block = {
    dtype: input.dtype,
    shape: [...padded.shape],
    data: new (dtypeNamed(input.dtype).Data)(bytes.buffer),
  };
  const coordinates = chunk.start.map((at, axis) => at / grid[axis]);
  const index = offsetOf(coordinates, stridesOf(gridOf(kernel.shape, grid)));
  const place = { index, coordinates, offset: [...chunk.start] };
  await task.context.callKernel(kernel, block, place, (result) =>
    trim(task, kernel, dataOf(result, kernel, padded, index), padded, chunk, address),
  );
}

/** Copies a result without its overlap, in the type that is due. */
function trim(
  task: Task,
  kernel: Kernel,
  data: NodeJS.TypedArray,
  padded: Box,
  chunk: Box,
  address: number,
): void {
  const from = { bytes: new Uint8Array(data.buffer, data.byteOffset, data.byteLength), box: padded };
  const copyTo = (to: number, itemBytes: number): void =>
    copyShared(from, { bytes: bytesAt(to, lengthOf(chunk.shape) * itemBytes), box: chunk }, itemBytes);
  const own = dtypeOfData(data).name;
  if (!isReal(kernel.dtype) || !isReal(own) || own === kernel.dtype) {
    copyTo(address, kernel.itemBytes);
    return;
  }
  const trimmed = task.scratch.take(lengthOf(chunk.shape) * REAL_DTYPES[own].bytes);
  copyTo(trimmed, REAL_DTYPES[own].bytes);
  convert(own, kernel.dtype, trimmed, address, lengthOf(chunk.shape));
}

/** Checks what a kernel returned. */
function dataOf(
  result: unknown,
  { dtype, converts }: Kernel,
  { shape }: Box,
  index: number,
): NodeJS.TypedArray {
  const subject = `The kernel of mapChunks, on chunk ${index},`;
  const data = isBlock(result) ? result.data : result;
  if (!types.isTypedArray(data)) {
    throw failure(
      'ERR_UNSUPPORTED_VALUE',
      `${subject} returned ${show(result)}. It must return a { data, shape } block.`,
      { index },
    );
  }
  const { Data, parts } = dtypeNamed(dtype);
  if (dtypeOfData(data).Data !== Data && !(converts && isReal(dtype))) {
    const message = `${subject} returned ${dtypeOfData(data).name} where ${dtype} is due. Give the result's type as the dtype option.`;
    throw failure('ERR_UNSUPPORTED_VALUE', message, { index });
  }
  if (data.length === lengthOf(shape) * parts && (!isBlock(result) || sameShape(result.shape, shape)))
    return data;
  const returned = `${data.length} numbers${isBlock(result) ? ` with the shape ${show(result.shape)}` : ''}`;
  throw failure(
    'ERR_SHAPE',
    `${subject} got the shape ${show(shape)} and must return it, but returned ${returned}.`,
    { index },
  );
}

/** Fills the part that is inside the tensor, and then the rest from that. */
async function fillPadded(
  task: Task,
  { boundary, inputs: [input] }: Kernel,
  padded: Box,
  address: number,
): Promise<void> {
  const { shape, itemBytes } = input;
  const all = dense(address, padded);
  const inside = intersection(padded, wholeOf(shape));
  if (typeof boundary !== 'string') fillWith(boundary, all, padded.shape);
  await fillStrided(task, input, inside, within(all, padded, inside, itemBytes));
  if (typeof boundary !== 'string') return;
  for (const [axis, length] of shape.entries()) {
    const layer = (at: number) =>
      within(all, padded, { ...padded, start: padded.start.with(axis, at) }, itemBytes);
    for (let at = padded.start[axis]; at < padded.start[axis] + padded.shape[axis]; at++) {
      if (at >= 0 && at < length) continue;
      const period = Math.max(1, 2 * length - 2);
      const folded = Math.abs(at) % period;
      const source = boundary === 'edge' ? (at < 0 ? 0 : length - 1) : Math.min(folded, period - folded);
      copy(layer(source), layer(at), padded.shape.with(axis, 1), itemBytes);
    }
  }
}

/** Fills a box of the endless tiling that copies of the tensor make. */
async function fillWrapped(
  task: Task,
  { inputs: [input] }: Kernel,
  padded: Box,
  address: number,
): Promise<void> {
  const { shape, itemBytes } = input;
  const start = padded.start.map((at, axis) => Math.floor(at / shape[axis]) * shape[axis]);
  const covering = { start, shape: start.map((at, axis) => padded.start[axis] + padded.shape[axis] - at) };
  for (const repeat of boxesOf(covering, shape)) {
    const part = intersection(repeat, padded);
    const place = within(dense(address, padded), padded, part, itemBytes);
    await fillStrided(task, input, { start: minus(part.start, repeat.start), shape: part.shape }, place);
  }
}
