// The producers that only move items.
import type { Box } from '../../src/formats/format.js';
import {
  intersection,
  keepsOrder,
  minus,
  plus,
  sharedTail,
  viewedBox,
} from '../../src/messages/tensor-boxes.js';
import type { ProducerOf, View } from '../../src/messages/tensor-pass.js';
import { stridesOf } from '../../src/shapes/index-map.js';
import { coordinatesOf, lengthOf, type Shape, sameShape } from '../../src/shapes/shape.js';
import { copy, dense, fillStrided, readSpans, type Task, takeTile, tilesOf, within } from './task.js';

/** The strides of a view with `ndim` axes, when the box of its input that it covers lies in row-major order. */
export function viewStrides({ axes }: View, ndim: number, loaded: Shape): number[] {
  const own = stridesOf(loaded);
  return Array.from({ length: ndim }, (_, axis) => own[axes.indexOf(axis)] ?? 0);
}

/** Whether two boxes are equal. */
export function sameBox(a: Box | undefined, b: Box): boolean {
  return a !== undefined && sameShape(a.start, b.start) && sameShape(a.shape, b.shape);
}

/** Selects, transposes and broadcasts. */
export async function fillView(
  task: Task,
  { view, inputs: [input], itemBytes }: ProducerOf<'view'>,
  box: Box,
  address: number,
): Promise<void> {
  if (keepsOrder(view, box.shape)) return task.fill(input, viewedBox(view, box), address);
  const buffer = takeTile(task, input);
  let loaded: Box | undefined;
  for (const tile of tilesOf(task, box)) {
    const needed = viewedBox(view, tile);
    if (!sameBox(loaded, needed)) await task.fill(input, needed, buffer);
    loaded = needed;
    const strides = viewStrides(view, tile.shape.length, needed.shape);
    copy(
      { address: buffer, strides },
      within(dense(address, box), box, tile, itemBytes),
      tile.shape,
      itemBytes,
    );
  }
}

/** Reads runs of items, each of which is a few boxes of the input. Last axes that stay are narrowed first. */
export function fillReshape(
  task: Task,
  { shape, inputs: [input], itemBytes }: ProducerOf<'reshape'>,
  box: Box,
  address: number,
): Promise<void> {
  const shared = sharedTail(shape, input.shape);
  const head = (list: Shape): Shape => list.slice(0, list.length - shared);
  const tail = (list: Shape): Shape => list.slice(list.length - shared);
  const source = [...head(input.shape), ...tail(box.shape)];
  const origin = [...head(input.shape).map(() => 0), ...tail(box.start)];
  const strides = stridesOf(source);
  const read = async (first: number, count: number, to: number): Promise<void> => {
    for (let done = 0; done < count; ) {
      const at = coordinatesOf(first + done, source);
      const axis = strides.findIndex((stride) => (first + done) % stride === 0 && stride <= count - done);
      const length = Math.min(source[axis] - at[axis], Math.floor((count - done) / strides[axis]));
      const part = source.map((whole, n) => (n < axis ? 1 : n === axis ? length : whole));
      await task.fill(input, { start: plus(origin, at), shape: part }, to + done * itemBytes);
      done += length * strides[axis];
    }
  };
  const { gapBytes, tileItems: mostItems } = task.pass;
  const flat = { shape: [...head(shape), ...tail(box.shape)], itemBytes, gapBytes, mostItems, read };
  const start = [...head(box.start), ...tail(box.start).map(() => 0)];
  return readSpans(task, flat, { start, shape: box.shape }, dense(address, box));
}

/** Joins parts along an axis. */
export async function fillConcat(
  task: Task,
  { axis, inputs, itemBytes }: ProducerOf<'concat'>,
  box: Box,
  address: number,
): Promise<void> {
  let first = 0;
  for (const input of inputs) {
    if (first >= box.start[axis] + box.shape[axis]) return;
    if (first + input.shape[axis] > box.start[axis]) {
      const origin = box.start.map((_, n) => (n === axis ? first : 0));
      const part = intersection(box, { start: origin, shape: input.shape });
      const place = within(dense(address, box), box, part, itemBytes);
      await fillStrided(task, input, { start: minus(part.start, origin), shape: part.shape }, place);
    }
    first += input.shape[axis];
  }
}

/** Replaces some items. What lies under them is not read if they cover the box. */
export async function fillOverlay(
  task: Task,
  { start, steps, inputs: [under, over], itemBytes }: ProducerOf<'overlay'>,
  box: Box,
  address: number,
): Promise<void> {
  const countBefore = (position: Shape): number[] =>
    position.map((at, axis) =>
      Math.min(over.shape[axis], Math.max(0, Math.ceil((at - start[axis]) / steps[axis]))),
    );
  const first = countBefore(box.start);
  const part = { start: first, shape: minus(countBefore(plus(box.start, box.shape)), first) };
  if (!sameShape(part.shape, box.shape)) await task.fill(under, box, address);
  if (lengthOf(part.shape) === 0) return;
  const corner = { start: first.map((n, axis) => start[axis] + n * steps[axis]), shape: part.shape };
  const place = within(dense(address, box), box, corner, itemBytes);
  await fillStrided(task, over, part, {
    ...place,
    strides: place.strides.map((stride, axis) => stride * steps[axis]),
  });
}

/** Takes one part of each wider item. */
export async function fillField(
  task: Task,
  { offset, inputs: [input], itemBytes }: ProducerOf<'field'>,
  box: Box,
  address: number,
): Promise<void> {
  const buffer = takeTile(task, input);
  for (const tile of tilesOf(task, box)) {
    await task.fill(input, tile, buffer);
    const from = { address: buffer + offset, strides: [input.itemBytes / itemBytes] };
    const to = { ...within(dense(address, box), box, tile, itemBytes), strides: [1] };
    copy(from, to, [lengthOf(tile.shape)], itemBytes);
  }
}
