// When a pass cuts across the way that an input lies, as in a rechunk from rows to columns, every task would read
// much of that input. It is then copied first, with each chunk laid out in the pieces that those tasks want.
import { KiB } from '../errors/limits.js';
import { clipped, spaceBox, viewedBox, wholeOf } from '../messages/tensor-boxes.js';
import type { Producer } from '../messages/tensor-pass.js';
import { lengthOf, type Shape } from '../shapes/shape.js';
import { BLOCK_BYTES, wholeRows } from './chunks.js';
import { Estimate, type Storage } from './estimate.js';
import type { Fused, Outline } from './fuse.js';

/** A pass that copies an input. */
export type Regrouping = Outline & { pieces: Shape };

/** A piece this large is read with little waste. */
const GOOD_PIECE_BYTES = 128 * KiB;

/** Makes a pass read copies of the inputs for which that pays, and gives the passes that make the copies. */
export function regroupInputs(
  outline: Outline,
  fused: Fused,
  storage: Storage[],
  budget: number,
): Regrouping[] {
  const copies: (Regrouping & { leaf: number })[] = [];
  /** `shape` is what one task needs of the producer, or of its space. */
  const visit = (producer: Producer, shape: Shape, isSpace = false): Producer => {
    const { inputs } = producer;
    const into = (n: number, needed: Shape): void => {
      inputs[n] = visit(inputs[n], clipped(needed, inputs[n].shape));
    };
    if (producer.kind === 'view') {
      into(0, viewedBox(producer.view, wholeOf(shape)).shape);
    } else if (producer.kind === 'sweep') {
      const box = isSpace ? wholeOf(shape) : spaceBox(producer.sinks[0].axes, producer.space, wholeOf(shape));
      for (const [n, { view }] of producer.windows.entries()) into(n, viewedBox(view, box).shape);
    } else if (producer.kind === 'kernel' || producer.kind === 'concat' || producer.kind === 'overlay') {
      for (const n of inputs.keys()) into(n, shape);
    } else if (producer.kind === 'array' || producer.kind === 'reshape' || producer.kind === 'take') {
      const copy = regrouping(producer, shape, fused, storage, budget);
      if (copy) return arrayLike(producer, copies[copies.push(copy) - 1].leaf);
    }
    return producer;
  };
  outline.root = visit(outline.root, outline.task, outline.hasSinks);
  return copies;
}

function regrouping(
  producer: Producer,
  shape: Shape,
  { origins, leaves }: Fused,
  storage: Storage[],
  budget: number,
): (Regrouping & { leaf: number }) | undefined {
  const origin = origins.get(producer);
  if (!origin) return undefined;
  const { node, need } = origin;
  const { itemBytes } = producer;
  const wanted = clipped(shape, need.shape);
  const { task, pieces } = layoutFor(
    clipped(node.grain, need.shape),
    wanted,
    need.shape,
    itemBytes,
    budget / 6,
  );
  const leaf = leaves.length;
  const copy: Storage = { kind: 'chunks', chunks: task, pieces, blockBytes: BLOCK_BYTES };
  const perItem = (from: Producer, box: Shape, where: Storage[]): number =>
    new Estimate(where, {
      tileItems: lengthOf(box),
      openFiles: Infinity,
      gapBytes: BLOCK_BYTES / 2,
    }).bytesRead(from, box) / lengthOf(box);
  const direct = perItem(producer, wanted, storage);
  if (direct <= 3 * itemBytes) return undefined;
  const isSmall = lengthOf(need.shape) * itemBytes <= budget / 8;
  const copying = isSmall ? itemBytes : 2 * itemBytes + perItem(arrayLike(producer, 0), wanted, [copy]);
  if (direct <= 1.25 * (perItem(producer, task, storage) + copying)) return undefined;
  leaves.push({ node, region: need, isComputed: true });
  storage.push(copy);
  return {
    name: 'a rechunk',
    root: producer,
    hasSinks: false,
    region: need,
    task,
    kernelBytes: 0,
    outlets: [{ leaf }],
    pieces,
    leaf,
  };
}

/** The copy's chunks, which grow from the input's own towards what is wanted while their pieces are small. */
function layoutFor(
  grain: Shape,
  wanted: Shape,
  whole: Shape,
  itemBytes: number,
  room: number,
): { task: Shape; pieces: Shape } {
  const cell = wholeRows(grain, room / itemBytes);
  for (const axis of cell.keys()) {
    const isWorthGrowing = (): boolean =>
      lengthOf(clipped(wanted, cell)) * itemBytes < GOOD_PIECE_BYTES &&
      2 * lengthOf(cell) * itemBytes <= room;
    while (cell[axis] < wanted[axis] && isWorthGrowing()) cell[axis] = Math.min(2 * cell[axis], whole[axis]);
  }
  const pieces = clipped(wanted, cell);
  return {
    task: cell.map((length, axis) => (length < whole[axis] ? length - (length % pieces[axis]) : length)),
    pieces,
  };
}

function arrayLike({ shape, dtype, itemBytes }: Producer, array: number): Producer {
  return { kind: 'array', array, shape, dtype, itemBytes, inputs: [] };
}
