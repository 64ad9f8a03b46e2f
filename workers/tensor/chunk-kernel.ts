import { types } from 'node:util';
import { failure, show } from '../../src/errors/errors.js';
import type { Box } from '../../src/formats/format.js';
import {
  boxesOf,
  copyShared,
  type Filled,
  gridOf,
  intersection,
  minus,
  offsetOf,
  plus,
  wholeOf,
} from '../../src/messages/tensor-boxes.js';
import type { ProducerOf } from '../../src/messages/tensor-pass.js';
import { stridesOf } from '../../src/shapes/index-map.js';
import { lengthOf, type Shape, sameShape } from '../../src/shapes/shape.js';
import { isBlock } from '../../src/values/block.js';
import { dtypeNamed, dtypeOfData } from '../../src/values/dtypes.js';
import { isReal, REAL_DTYPES } from '../../src/values/real-dtypes.js';
import { bytesAt } from '../simd/memory.js';
import { convert } from './states.js';
import { dense, type Task, takeTile, tilesOf, within } from './task.js';

type Kernel = ProducerOf<'kernel'>;

/** What a kernel returned for a chunk, with its overlap. `dtype` is that of its typed array. */
export interface KernelResult extends Filled {
  dtype: string;
}

/** Runs a user's kernel on the chunk that a box lies in. */
export async function runKernel(task: Task, kernel: Kernel, box: Box): Promise<KernelResult> {
  const {
    overlap,
    grid,
    shape,
    inputs: [input],
  } = kernel;
  const coordinates = box.start.map((at, axis) => Math.floor(at / grid[axis]));
  const index = offsetOf(coordinates, stridesOf(gridOf(shape, grid)));
  const chunk = intersection(
    { start: coordinates.map((n, axis) => n * grid[axis]), shape: grid },
    wholeOf(shape),
  );
  const padded = { start: minus(chunk.start, overlap), shape: plus(chunk.shape, plus(overlap, overlap)) };
  const buffer = task.context.allocate(lengthOf(padded.shape) * input.itemBytes);
  await (kernel.boundary === 'wrap' ? loadWrapped : loadPadded)(task, kernel, {
    bytes: new Uint8Array(buffer),
    box: padded,
  });

  const block = {
    dtype: input.dtype,
    shape: [...padded.shape],
    data: new (dtypeNamed(input.dtype).Data)(buffer),
  };
  const result = await task.context.callKernel(kernel, block, {
    index,
    coordinates,
    offset: [...chunk.start],
  });
  const data = dataOf(result, kernel, padded, index);
  return {
    bytes: new Uint8Array(data.buffer, data.byteOffset, data.byteLength),
    box: padded,
    dtype: dtypeOfData(data).name,
  };
}

/** Copies a box of a kernel's result, in the type that is due. */
export function copyResult(
  task: Task,
  { dtype, itemBytes }: Kernel,
  result: KernelResult,
  box: Box,
  address: number,
): void {
  const copyTo = (to: number, part: Box, bytes: number): void =>
    copyShared(result, { bytes: bytesAt(to, lengthOf(part.shape) * bytes), box: part }, bytes);
  const own = result.dtype;
  if (!isReal(dtype) || !isReal(own) || own === dtype) {
    copyTo(address, box, itemBytes);
    return;
  }
  const buffer = task.scratch.take(
    Math.min(task.pass.tileItems, lengthOf(box.shape)) * REAL_DTYPES[own].bytes,
  );
  for (const tile of tilesOf(task, box)) {
    copyTo(buffer, tile, REAL_DTYPES[own].bytes);
    convert(
      own,
      dtype,
      buffer,
      within(dense(address, box), box, tile, itemBytes).address,
      lengthOf(tile.shape),
    );
  }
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

/** Loads the part of a block that a copy of the input covers, where that copy starts at `origin`. */
async function load(task: Task, { inputs: [input] }: Kernel, origin: Shape, block: Filled): Promise<void> {
  const buffer = takeTile(task, input);
  for (const tile of tilesOf(task, intersection(block.box, { start: origin, shape: input.shape }))) {
    await task.fill(input, { start: minus(tile.start, origin), shape: tile.shape }, buffer);
    copyShared(
      { bytes: bytesAt(buffer, lengthOf(tile.shape) * input.itemBytes), box: tile },
      block,
      input.itemBytes,
    );
  }
  task.scratch.top = buffer;
}

/** Loads the part that is inside the tensor, and makes the rest from that. */
async function loadPadded(task: Task, kernel: Kernel, block: Filled): Promise<void> {
  const {
    boundary,
    shape,
    inputs: [{ itemBytes }],
  } = kernel;
  const { bytes, box } = block;
  const isInside = sameShape(intersection(box, wholeOf(shape)).shape, box.shape);
  if (typeof boundary !== 'string' && !isInside) Buffer.from(bytes.buffer).fill(boundary);
  await load(task, kernel, wholeOf(shape).start, block);
  if (typeof boundary !== 'string') return;
  for (const [axis, length] of shape.entries()) {
    const period = Math.max(1, 2 * length - 2);
    for (let at = box.start[axis]; at < box.start[axis] + box.shape[axis]; at++) {
      if (at >= 0 && at < length) continue;
      const folded = Math.abs(at) % period;
      const source = boundary === 'edge' ? (at < 0 ? 0 : length - 1) : Math.min(folded, period - folded);
      const moved = { start: box.start.with(axis, box.start[axis] + at - source), shape: box.shape };
      const layer = { start: box.start.with(axis, at), shape: box.shape.with(axis, 1) };
      copyShared({ bytes, box: moved }, block, itemBytes, layer);
    }
  }
}

/** Loads a box of the endless tiling that copies of the tensor make. */
async function loadWrapped(task: Task, kernel: Kernel, block: Filled): Promise<void> {
  const { shape } = kernel;
  const { box } = block;
  const start = box.start.map((at, axis) => Math.floor(at / shape[axis]) * shape[axis]);
  for (const repeat of boxesOf({ start, shape: minus(plus(box.start, box.shape), start) }, shape)) {
    await load(task, kernel, repeat.start, block);
  }
}
