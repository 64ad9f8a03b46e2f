import type { Box } from '../../src/formats/format.js';
import {
  boxesOf,
  offsetOf,
  STEP_ITEMS,
  spaceBox,
  sweepTile,
  TILE_ITEMS,
  tileOf,
  viewedBox,
  wholeOf,
  windowItems,
  without,
} from '../../src/messages/tensor-boxes.js';
import type { ProducerOf, Sink } from '../../src/messages/tensor-pass.js';
import { stridesOf } from '../../src/shapes/index-map.js';
import { coordinatesOf, lengthOf, type Shape } from '../../src/shapes/shape.js';
import { REAL_DTYPES, type RealDtype } from '../../src/values/real-dtypes.js';
import { finishCells } from '../simd/cells.js';
import { countBins } from '../simd/histogram.js';
import { CompiledLoop } from '../simd/loop.js';
import { itemsAt, type Place } from '../simd/memory.js';
import { sameBox, viewStrides } from './rearrange.js';
import { addTop, startState } from './states.js';
import { dense, type Strided, type Task, within } from './task.js';

/** What a loop reads or writes. A position has no memory: its `address` is its first value, and `bytes` is 1. */
type Operand = Strided & { bytes: number };

const compiled = new WeakMap<object, CompiledLoop>();

/** A fused loop with room for one tile of each of its inputs. */
export class Sweeper {
  readonly #task: Task;
  readonly #sweep: ProducerOf<'sweep'>;
  readonly #loop: CompiledLoop;
  readonly #windows: { address: number; box?: Box }[];
  /** For each sink that takes values after the loop: where they wait, and where its edges are. */
  readonly #buffers: { values: number; edges: number }[] = [];

  private constructor(task: Task, sweep: ProducerOf<'sweep'>) {
    const { scratch, pass } = task;
    this.#task = task;
    this.#sweep = sweep;
    this.#loop = compiled.get(sweep) ?? new CompiledLoop(sweep.loop);
    compiled.set(sweep, this.#loop);
    this.#windows = sweep.windows.map((window, n) => ({
      address: scratch.take(windowItems(window, sweep.space, pass.tileItems) * sweep.inputs[n].itemBytes),
    }));
  }

  /** Takes its memory from the task's stack. */
  static async start(task: Task, sweep: ProducerOf<'sweep'>): Promise<Sweeper> {
    const sweeper = new Sweeper(task, sweep);
    const items = Math.min(STEP_ITEMS, task.pass.tileItems, lengthOf(sweep.space));
    for (const [n, sink] of sweep.sinks.entries()) {
      if (sink.kind !== 'top' && sink.kind !== 'histogram') continue;
      const input = sink.kind === 'histogram' && sweep.inputs[sink.edges];
      const values = task.scratch.take(items * REAL_DTYPES[sink.dtype].bytes);
      const edges = input ? task.scratch.take(input.shape[0] * input.itemBytes) : 0;
      if (input) await task.fill(input, wholeOf(input.shape), edges);
      sweeper.#buffers[n] = { values, edges };
    }
    return sweeper;
  }

  /** The tiles of a box of the space. */
  tilesOf(box: Box): Generator<Box> {
    return boxesOf(box, sweepTile(this.#sweep, box.shape, this.#task.pass.tileItems));
  }

  /** Runs over a box of the space. `states` has the address of each sink's state for that box. */
  async run(box: Box, states: readonly number[]): Promise<void> {
    const { windows, inputs, sinks } = this.#sweep;
    const isCopy = sinks.every((sink) => sink.kind === 'copy');
    const stepItems = this.#buffers.length > 0 ? STEP_ITEMS : isCopy ? Infinity : TILE_ITEMS;
    for (const tile of this.tilesOf(box)) {
      this.#task.assertRunning();
      for (const [n, window] of this.#windows.entries()) {
        const needed = viewedBox(windows[n].view, tile, windows[n].halo);
        if (!sameBox(window.box, needed)) await this.#task.fill(inputs[n], needed, window.address);
        window.box = needed;
      }
      for (const step of boxesOf(tile, tileOf(tile.shape, stepItems))) this.#compute(step, tile, box, states);
    }
  }

  #compute(step: Box, tile: Box, box: Box, states: readonly number[]): void {
    const { space, feeds, windows, inputs, sinks } = this.#sweep;
    const read = feeds.map((feed): Operand => {
      if ('strides' in feed)
        return { address: feed.start + offsetOf(step.start, feed.strides), strides: feed.strides, bytes: 1 };
      const { address, box: loaded } = this.#windows[feed.window] as Required<{ address: number; box: Box }>;
      const bytes = inputs[feed.window].itemBytes;
      const strides = viewStrides(windows[feed.window].view, space.length, loaded.shape);
      const shifted = address + offsetOf(feed.shift, stridesOf(loaded.shape)) * bytes;
      return { ...within({ address: shifted, strides }, tile, step, bytes), bytes };
    });
    const written: Operand[] = [];
    const reduced: Operand[] = [];
    const cells = sinks.map((sink, n) =>
      within({ address: states[n], strides: keptStrides(sink, box.shape) }, box, step, sink.stateBytes),
    );
    for (const [n, sink] of sinks.entries()) {
      if (sink.kind === 'copy') {
        written.push({ ...cells[n], bytes: sink.stateBytes });
      } else if (sink.kind === 'reduce') {
        const strides = sink.reduction.op.startsWith('arg') ? indexStrides(sink, space) : cells[n].strides;
        reduced.push(
          { ...cells[n], bytes: sink.stateBytes },
          { address: offsetOf(step.start, strides), strides, bytes: 1 },
        );
      } else {
        written.push({ ...dense(this.#buffers[n].values, step), bytes: REAL_DTYPES[sink.dtype].bytes });
      }
    }
    runLoop(this.#loop, step.shape, read, written, reduced);

    for (const [n, sink] of sinks.entries()) {
      if (sink.kind !== 'top' && sink.kind !== 'histogram') continue;
      const values = itemsAt(sink.dtype, this.#buffers[n].values, lengthOf(step.shape));
      if (sink.kind === 'top') {
        addTop(sink, cells[n].address, lengthOf(step.shape.slice(0, -1)), {
          values,
          indices: step.start[step.start.length - 1],
        });
      } else {
        const { dtype, shape } = inputs[sink.edges];
        countBins(
          values,
          itemsAt(dtype as RealDtype, this.#buffers[n].edges, shape[0]),
          itemsAt('float64', states[n], sink.tail[0]),
        );
      }
    }
  }
}

/** Computes a box of a sweep's one result. */
export async function fillSweep(
  task: Task,
  sweep: ProducerOf<'sweep'>,
  box: Box,
  address: number,
): Promise<void> {
  const [sink] = sweep.sinks;
  const sweeper = await Sweeper.start(task, sweep);
  if (sink.kind !== 'reduce') return sweeper.run(box, [address]);
  const items = Math.min(STEP_ITEMS, task.pass.tileItems, lengthOf(sweep.shape));
  const state = task.scratch.take(items * sink.stateBytes);
  for (const part of boxesOf(box, tileOf(box.shape, items))) {
    const count = lengthOf(part.shape);
    startState(sink, state, count);
    await sweeper.run(spaceBox(sink.axes, sweep.space, part), [state]);
    finishCells(
      sink.reduction,
      state,
      count,
      within(dense(address, box), box, part, sink.resultBytes).address,
      sink.ddof,
    );
  }
}

/** The strides, along every axis of a box, of something that has only the axes that a sink keeps. */
function keptStrides({ axes }: Sink, shape: Shape): number[] {
  const strides = stridesOf(without(shape, axes));
  return shape.map((_, axis) => (axes.includes(axis) ? 0 : (strides.shift() as number)));
}

/** The strides of the index that `argmin` gives: it counts along the axes that are reduced. */
function indexStrides({ axes }: Sink, space: Shape): number[] {
  const strides = stridesOf(axes.map((axis) => space[axis]));
  return space.map((_, axis) => strides[axes.indexOf(axis)] ?? 0);
}

/** Runs a loop, which takes rows and columns, over any number of axes. `reduced` has cells and positions by turns. */
function runLoop(
  loop: CompiledLoop,
  shape: Shape,
  read: Operand[],
  written: Operand[],
  reduced: Operand[],
): void {
  const all = [...read, ...written, ...reduced];
  // From the last axis back. Neighbours that every operand steps through evenly become one.
  const axes: { axis: number; length: number }[] = [];
  for (let axis = shape.length - 1; axis >= 0; axis--) {
    const inner = axes.at(-1);
    if (shape[axis] === 1) continue;
    if (inner && all.every(({ strides }) => strides[axis] === strides[inner.axis] * inner.length))
      inner.length *= shape[axis];
    else axes.push({ axis, length: shape[axis] });
  }
  const [columns, rows, ...outer] = axes;
  const lengths = outer.map(({ length }) => length).reverse();
  for (let n = 0; n < lengthOf(lengths); n++) {
    const at = coordinatesOf(n, lengths).reverse();
    const place = ({ address, strides, bytes }: Operand): Place => ({
      start: outer.reduce((start, { axis }, m) => start + at[m] * strides[axis] * bytes, address),
      rowStride: rows ? strides[rows.axis] : 0,
      columnStride: columns ? strides[columns.axis] : 1,
    });
    loop.run({
      rows: rows?.length ?? 1,
      columns: columns?.length ?? 1,
      inputs: read.map(place),
      outputs: written.map(place),
      reductions: reduced.flatMap((cells, m) =>
        m % 2 === 0 ? { cells: place(cells), positions: place(reduced[m + 1]) } : [],
      ),
    });
  }
}
