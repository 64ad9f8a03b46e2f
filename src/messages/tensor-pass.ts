import type { Box, FileArray, SaveTarget } from '../formats/format.js';
import type { Shape } from '../shapes/shape.js';
import type { RealDtype } from '../values/real-dtypes.js';
import type { Code } from './job.js';
import type { Loop, Reduction } from './loop.js';

/** The module in workers/ whose kernel `run` computes a pass's tasks, and whose `combine` joins their results. */
export const PASS_KERNELS = 'tensor/pass.js';

/**
 * How a position in one array leads to a position in its input. Each list has an entry for each axis of the
 * input, whose coordinate is `start` plus the coordinate on the axis `axes`, or just `start` where that is -1.
 * So one view selects, transposes and broadcasts.
 */
export interface View {
  start: Shape;
  axes: Shape;
}

/** What lies past a tensor's edge: a rule of `numpy.pad`, or the bytes of one item. */
export type Boundary = 'edge' | 'reflect' | 'wrap' | Uint8Array;

/** A user's function on whole chunks. */
export interface ChunkKernel {
  code: Code;
  args: unknown;
  /** The Buffers within `args`, which cloning turns into plain Uint8Arrays. */
  buffers: Uint8Array[];
  grid: Shape;
  overlap: Shape;
  boundary: Boundary;
  /** Whether a result of another type is converted, and not refused. */
  converts: boolean;
}

/** One round of a random order of rows. See workers/tensor/shuffle.ts. */
export interface Shuffle {
  groupRows: number;
  /** The round mixes sets of this many groups, which lie `stride` groups apart. */
  setGroups: number;
  stride: number;
  seed: number;
}

/** The operations that an expression and a pass describe alike. Each comment names the inputs. */
export type Rearrangement =
  /** The array, and 1-D int64 indices. `step` is their distance, if it is known to be constant. */
  | { kind: 'take'; axis: number; step?: number }
  /** The array. */
  | { kind: 'reshape' }
  /** The parts, none of them empty. */
  | { kind: 'concat'; axis: number }
  /** The array, and the values that replace its items at `start + n * steps`. */
  | { kind: 'overlay'; start: Shape; steps: Shape }
  /** An array of wider items, of which this is the part at a byte offset. */
  | { kind: 'field'; offset: number }
  /** The least and the greatest value, as float64, of data of the type `of`. It gives a histogram's edges. */
  | { kind: 'edges'; of: RealDtype }
  /** None. It gives int64 indices. */
  | ({ kind: 'shuffle' } & Shuffle)
  /** The array. */
  | ({ kind: 'kernel' } & ChunkKernel);

/** The box of an input that a loop loads for each tile: where `view` leads, and `halo` more on each axis. */
export interface Window {
  view: View;
  halo: Shape;
}

/** What a loop's `input` or `position` step gets: part of a window, or a linear function of the position. */
export type Feed = { window: number; shift: Shape } | { start: number; strides: Shape };

/** A value and its index, as `topk` keeps them: an int64, then the value, padded. */
export const TOP_ITEM_BYTES = 16;

/** What becomes of a loop's values. `output` and `reduction` count in the loop's own lists. */
export type SinkKind =
  | { kind: 'copy'; output: number }
  | { kind: 'reduce'; reduction: Reduction; ddof: number }
  | { kind: 'top'; output: number; dtype: RealDtype; largest: boolean }
  /** `edges` is the number of the input that gives them. */
  | { kind: 'histogram'; output: number; dtype: RealDtype; edges: number }
  | { kind: 'product'; dtype: RealDtype };

/** One result of a sweep or a product. Its shape is that of the space without `axes`, and then `tail`. */
export type Sink = SinkKind & {
  axes: Shape;
  tail: Shape;
  /** For each position that is kept: the size of the partial state, and that of the result. */
  stateBytes: number;
  resultBytes: number;
};

/** A fused loop over every position of `space`. The n-th window is of the n-th input. */
export interface Sweep {
  kind: 'sweep';
  space: Shape;
  loop: Loop;
  windows: Window[];
  feeds: Feed[];
  sinks: Sink[];
}

/** Matrix products over the space `[...batch, rows, columns, depth]`. One input may serve as both operands. */
export interface Product {
  kind: 'product';
  space: Shape;
  /** For each operand, whether its input has the last two axes swapped. */
  transposed: [boolean, boolean];
  sinks: Sink[];
}

/** An array of which a worker can compute any box. For a sweep or a product, that is its first result. */
export type Producer = { shape: Shape; dtype: string; itemBytes: number; inputs: Producer[] } & (
  | { kind: 'array'; array: number }
  | { kind: 'view'; view: View }
  | Rearrangement
  | Sweep
  | Product
);

/** The producers of some kinds. */
export type ProducerOf<Kind extends Producer['kind']> = Extract<Producer, { kind: Kind }>;

/** An array whose chunks are the elements of a stored array. */
export interface ChunkLayout {
  kind: 'chunks';
  chunks: Shape;
  /** Where chunks differ in length along an axis: the start of each, and then the axis's length. */
  edges?: (Shape | undefined)[];
  /** The item that a missing chunk is full of. Without it, a missing chunk is an error. */
  fill?: Uint8Array;
  /** The least that one read fetches. */
  blockBytes: number;
  /**
   * For a temporary store, whose elements are bare bytes with several results one after another: the bytes
   * that one position takes in the results before this one, and in this one.
   */
  packed?: { before: number; own: number };
  /** For a temporary store: each chunk is cut into pieces of this shape, which lie one after another. */
  pieces?: Shape;
}

/** Where the numbers of the box `region` of an array are. */
export type ArraySource = { region: Box } & (
  | { kind: 'memory'; data: Uint8Array }
  | { kind: 'file'; file: FileArray }
  | ChunkLayout
);

/** What a task does with its results. */
export type Delivery =
  /** Sends them back. */
  | { kind: 'return' }
  /** Sends back partial states, to be combined with those of the other tasks. */
  | { kind: 'fold' }
  /** Writes the one result as a block. */
  | { kind: 'block' }
  /** Writes them to a temporary store. */
  | { kind: 'bytes'; pieces?: Shape }
  | { kind: 'file'; target: SaveTarget };

/** One job of a run. It is plain data, and the same for every task. */
export interface Pass {
  root: Producer;
  /** Whether tasks divide the root's `space`, and give all its results. Otherwise they divide its `shape`. */
  hasSinks: boolean;
  /** The task with index n computes the n-th box of the shape `task` in `region`. */
  region: Box;
  task: Shape;
  /** How many items are worked on at a time. */
  tileItems: number;
  /** The WebAssembly memory that a task may use. */
  scratchBytes: number;
  /** How many element files a task keeps open. */
  openFiles: number;
  /** Up to this much between two wanted items is read with them, as that is cheaper than a second read. */
  gapBytes: number;
  arrays: Record<number, ArraySource>;
  delivery: Delivery;
}

/** A box of one result, or a partial state for it. */
export interface Part {
  sink: number;
  box: Box;
  /** How many more tasks must be merged into it. At 0, `bytes` holds the result's items. */
  missing: number;
  bytes: Uint8Array;
}

/** What a stored element says of itself. */
export interface BlockHeader {
  dtype: string;
  shape: Shape;
}
