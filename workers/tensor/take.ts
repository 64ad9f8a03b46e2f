import { failure, show } from '../../src/errors/errors.js';
import type { Box } from '../../src/formats/format.js';
import { boxesOf, offsetOf } from '../../src/messages/tensor-boxes.js';
import type { ProducerOf } from '../../src/messages/tensor-pass.js';
import { stridesOf } from '../../src/shapes/index-map.js';
import { coordinatesOf, lengthOf } from '../../src/shapes/shape.js';
import { bytesAt, itemsAt } from '../simd/memory.js';
import { copy, dense, isDense, type Strided, type Task, takeTile, tilesOf, within } from './task.js';

/** Indices in rising order, each with its place in the list that they came from. */
interface Sorted {
  indices: Float64Array;
  places: Uint32Array;
}

/** For fewer bytes of each index than this, a plain loop beats a call for each. */
const FEW_BYTES = 256;

/** Picks indices of an axis. They are sorted, so the input is read in order, and near ones are read together. */
export async function fillTake(
  task: Task,
  producer: ProducerOf<'take'>,
  box: Box,
  address: number,
): Promise<void> {
  const {
    axis,
    itemBytes,
    inputs: [input, list],
  } = producer;
  const listed = takeTile(task, list);
  const buffer = takeTile(task, input);
  const reach = task.pass.gapBytes / (stridesOf(input.shape)[axis] * itemBytes) + 1;
  // An index and its place are sorted as one double.
  const most = Math.min(task.pass.tileItems, Math.ceil(2 ** 51 / input.shape[axis]));
  for (const part of boxesOf(box, box.shape.with(axis, most))) {
    const count = part.shape[axis];
    await task.fill(list, { start: [part.start[axis]], shape: [count] }, listed);
    const sorted = sort(listed, count, producer);
    const { indices } = sorted;
    const to = within(dense(address, box), box, part, itemBytes);
    for (let first = 0, end = 1; first < count; first = end++) {
      while (end < count && indices[end] - indices[end - 1] <= reach) end++;
      const run = {
        start: part.start.with(axis, indices[first]),
        shape: part.shape.with(axis, indices[end - 1] - indices[first] + 1),
      };
      if (end - first === 1 && isDense(run.shape, to.strides)) {
        await task.fill(input, run, to.address + sorted.places[first] * to.strides[axis] * itemBytes);
        continue;
      }
      for (const tile of tilesOf(task, run)) {
        const [low, high] = [0, tile.shape[axis]].map((offset) =>
          firstFrom(indices, tile.start[axis] + offset),
        );
        if (low === high) continue;
        await task.fill(input, tile, buffer);
        const corner = { start: tile.start.with(axis, part.start[axis]), shape: tile.shape };
        const picked = { indices: indices.subarray(low, high), places: sorted.places.subarray(low, high) };
        scatter(picked, producer, tile, dense(buffer, tile), within(to, part, corner, itemBytes));
      }
    }
  }
}

function sort(address: number, count: number, { axis, inputs: [{ shape }] }: ProducerOf<'take'>): Sorted {
  const halves = itemsAt('int32', address, 2 * count) as Int32Array;
  // Each index is replaced where it lies.
  const indices = itemsAt('float64', address, count) as Float64Array;
  const length = shape[axis];
  let isRising = true;
  for (let n = 0; n < count; n++) {
    const index = halves[2 * n + 1] * 2 ** 32 + (halves[2 * n] >>> 0);
    if (index < -length || index >= length) {
      throw failure(
        'ERR_OUT_OF_BOUNDS',
        `Index ${index} is outside axis ${axis} of the shape ${show(shape)}.`,
      );
    }
    indices[n] = (index < 0 ? index + length : index) * count + n;
    if (n > 0 && indices[n] < indices[n - 1]) isRising = false;
  }
  if (!isRising) indices.sort();
  const places = new Uint32Array(count);
  for (let n = 0; n < count; n++) {
    const index = Math.floor(indices[n] / count);
    places[n] = indices[n] - index * count;
    indices[n] = index;
  }
  return { indices, places };
}

/** The position of the first value that is at least `least`, in a rising list. */
export function firstFrom(values: ArrayLike<number>, least: number): number {
  let [low, high] = [0, values.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (values[middle] < least) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Copies each index's items from a tile of the input to its place. */
function scatter(
  { indices, places }: Sorted,
  { axis, itemBytes }: ProducerOf<'take'>,
  tile: Box,
  from: Strided,
  to: Strided,
): void {
  const shape = tile.shape.with(axis, 1);
  const [fromStep, toStep] = [from.strides[axis] * itemBytes, to.strides[axis] * itemBytes];
  const origin = from.address - tile.start[axis] * fromStep;
  if (lengthOf(shape) * itemBytes >= FEW_BYTES) {
    for (let n = 0; n < indices.length; n++) {
      copy(
        { ...from, address: origin + indices[n] * fromStep },
        { ...to, address: to.address + places[n] * toStep },
        shape,
        itemBytes,
      );
    }
    return;
  }
  const width = Math.min(itemBytes, 4);
  const memory = width === 4 ? Int32Array : width === 2 ? Int16Array : Int8Array;
  const words = new memory(bytesAt(0, 0).buffer as ArrayBuffer);
  const [fromWords, toWords] = [fromStep / width, toStep / width];
  for (let item = 0; item < lengthOf(shape); item++) {
    const at = coordinatesOf(item, shape);
    for (let byte = 0; byte < itemBytes; byte += width) {
      const source = (origin + offsetOf(at, from.strides) * itemBytes + byte) / width;
      const target = (to.address + offsetOf(at, to.strides) * itemBytes + byte) / width;
      for (let n = 0; n < indices.length; n++)
        words[target + places[n] * toWords] = words[source + indices[n] * fromWords];
    }
  }
}
