// Fits fused passes into memory: where each result between passes is kept, how large a tile is, and how many
// tasks run at once.
import { inspect } from 'node:util';
import { formatBytes } from '../array/describe.js';
import { SENT_BYTES } from '../compute/batcher.js';
import { failure, show } from '../errors/errors.js';
import { KiB, MiB } from '../errors/limits.js';
import { writeCost } from '../formats/planning.js';
import { type Tree, treeFor } from '../messages/reduction-tree.js';
import { clipped, gridOf, resultBox, STEP_ITEMS, THIN, wholeOf, without } from '../messages/tensor-boxes.js';
import type { Delivery, Pass, Producer, ProducerOf, Sink } from '../messages/tensor-pass.js';
import { lengthOf, type Shape, sameShape } from '../shapes/shape.js';
import { BLOCK_BYTES, wholeRows } from './chunks.js';
import { aligned, Estimate, producersIn, type Storage } from './estimate.js';
import { type Fused, fuse, type Goal, type Leaf, type Outlet, type Outline } from './fuse.js';
import { regroupInputs } from './regroup.js';
import { copySink } from './scope.js';
import type { Explanation } from './types.js';

/** One job of a run. */
export interface Step {
  pass: Omit<Pass, 'arrays'>;
  outlets: Outlet[];
  /** The leaves that it reads. */
  reads: number[];
  tasks: number;
  tree: Tree;
  /** The memory that one task takes, and how many may run at once. */
  taskBytes: number;
  concurrency: number;
  /** On a cluster: how many may run on one worker, and how many results the caller has room for. */
  cluster: { tasksPerWorker: number; results: number };
}

/** All that a run will do. */
export interface Plan {
  steps: Step[];
  leaves: Leaf[];
  storage: Storage[];
  explanation: Explanation;
}

/** What a plan has to keep within. */
export interface Resources {
  maxMemory: number;
  threads: number;
  /** Memory that the caller holds throughout. */
  reservedBytes?: number;
  /** Whether the goals' elements are compressed. */
  compresses?: boolean;
}

/**
 * Plans are shaped for at most this much memory, which is the least that a pool has by default. So they are the
 * same, and give the same bits, for any number of threads. More memory lets more tasks run at once.
 */
const MOST_BUDGET = 256 * MiB;

const LEAST_TILE_ITEMS = 2 ** 8;
const MOST_TILE_ITEMS = 2 ** 24;
const MOST_OPEN_FILES = 32;

/** WebAssembly addresses 4 GiB, and its code here half of that. */
const MOST_SCRATCH_BYTES = 2000 * MiB;

/** A larger tile leaves the processor's cache, so it has to save more reading than this. */
const WORTHWHILE = 1.05;

/** A tree of partial results holds this many at most: those on their way to a merge, and one for each level. */
const PARTIALS_IN_TREE = 96;

/** The memory that a plan is shaped for. */
export function budgetOf(maxMemory: number): number {
  return Math.min(maxMemory, MOST_BUDGET);
}

/** Plans a run, or throws `ERR_LIMIT` if it can't fit. */
export function plan(goals: readonly Goal[], resources: Resources): Plan {
  return new Planner(goals, resources).plan();
}

/** A way to run a pass, and what it takes. */
interface Sizing extends Pick<Pass, 'tileItems' | 'scratchBytes' | 'openFiles' | 'gapBytes'> {
  taskBytes: number;
  effort: number;
}

class Planner {
  readonly #goals: readonly Goal[];
  readonly #resources: Resources;
  readonly #budget: number;
  readonly #fused: Fused;
  readonly #storage: Storage[];
  readonly #steps: Step[] = [];
  readonly #totals: Explanation = { passes: 0, tasks: 0, bytesRead: 0, bytesWritten: 0, peakBytes: 0 };
  /** The size of each result that is now in memory. */
  readonly #held = new Map<number, number>();

  constructor(goals: readonly Goal[], resources: Resources) {
    this.#goals = goals;
    this.#resources = resources;
    this.#budget = budgetOf(resources.maxMemory);
    this.#fused = fuse(goals, this.#budget);
    this.#storage = this.#fused.leaves.map(({ node, isComputed }): Storage => {
      if (isComputed || (node.kind !== 'stored' && node.kind !== 'file')) return { kind: 'memory' };
      return node.kind === 'file' ? { kind: 'file', file: node.file } : node.store.layout;
    });
  }

  plan(): Plan {
    const { outlines, leaves } = this.#fused;
    const lastReader = new Map(
      outlines.flatMap(({ root }, n) => leavesOf(root).map((leaf) => [leaf, n] as const)),
    );
    for (const [n, outline] of outlines.entries()) {
      const fitted = this.#fitted(outline);
      const copies = regroupInputs(fitted, this.#fused, this.#storage, this.#budget);
      for (const copy of copies) this.#add(copy, copy.pieces);
      this.#add(fitted);
      // What a goal's own pass reads is kept to the end, as `batches` runs those passes by turns.
      if (outline.outlets.some((outlet) => 'goal' in outlet && this.#goals[outlet.goal].output)) continue;
      for (const leaf of this.#held.keys()) if ((lastReader.get(leaf) ?? n) <= n) this.#held.delete(leaf);
    }
    return { steps: this.#steps, leaves, storage: this.#storage, explanation: this.#totals };
  }

  /** The outline with tasks that are no larger than its region, nor than suits results that are sent back. */
  #fitted(outline: Outline): Outline {
    const task = clipped(outline.task, outline.region.shape);
    const sinks = sinksOf(outline);
    const isFree = outline.outlets.every((outlet) => 'goal' in outlet && !this.#goals[outlet.goal].output);
    if (!isFree || outline.kernelBytes > 0) return { ...outline, task };
    return { ...outline, task: wholeRows(task, this.#budget / 16 / sum(sinks, (sink) => sink.resultBytes)) };
  }

  get #heldBytes(): number {
    return sum([...this.#held.values()], (bytes) => bytes) + (this.#resources.reservedBytes ?? 0);
  }

  #add(outline: Outline, pieces?: Shape): void {
    const { root, hasSinks, region, task, outlets } = outline;
    const { maxMemory, threads } = this.#resources;
    const sinks = sinksOf(outline);
    const tasks = lengthOf(gridOf(region.shape, task));
    const delivery = this.#deliveryOf(outline, pieces);
    const resultBytes = bytesFor(sinks, region.shape, 'resultBytes');

    // What this thread holds of the results on their way.
    const stateBytes = bytesFor(sinks, region.shape, 'stateBytes');
    const partialBytes = bytesFor(sinks, task, 'stateBytes');
    const inTree = Math.min(
      tasks * partialBytes,
      PARTIALS_IN_TREE * stateBytes,
      SENT_BYTES + 32 * stateBytes,
    );
    const isTree = inTree <= this.#budget / 8;
    const tree = isTree ? treeFor(tasks) : { groupSize: 1 };
    const sharedBytes = delivery.kind !== 'fold' ? 0 : stateBytes + (isTree ? inTree : partialBytes);
    const heldBytes = this.#heldBytes + sharedBytes;

    const sizing = this.#size(outline, delivery, heldBytes);
    const { taskBytes, effort, ...settings } = sizing;
    const fitting = (bytes: number): number =>
      Math.max(1, Math.min(tasks, Math.floor((maxMemory - heldBytes) / bytes)));
    const concurrency = Math.min(threads, fitting(taskBytes));
    const isSentBack = delivery.kind === 'return' || delivery.kind === 'fold';
    const reads = leavesOf(root);
    this.#steps.push({
      pass: { root, hasSinks, region, task, delivery, ...settings },
      outlets,
      reads,
      tasks,
      tree,
      taskBytes,
      concurrency,
      cluster: { tasksPerWorker: fitting(taskBytes), results: isSentBack ? fitting(partialBytes) : Infinity },
    });

    const totals = this.#totals;
    const isSmall = (leaf: number): boolean =>
      this.#fused.leaves[leaf].isComputed && this.#storage[leaf].kind === 'memory';
    const isOnResults =
      reads.length > 0 &&
      reads.every(isSmall) &&
      lengthOf(region.shape) <= sum(reads, (leaf) => lengthOf(this.#fused.leaves[leaf].region.shape));
    totals.passes += isOnResults ? 0 : 1;
    totals.tasks += tasks;
    const eachTask = bytesRead(new Estimate(this.#storage, sizing), outline, delivery);
    totals.bytesRead += Math.round((eachTask * lengthOf(region.shape)) / lengthOf(task));
    totals.bytesWritten += isSentBack ? 0 : resultBytes;
    totals.peakBytes = Math.max(totals.peakBytes, Math.ceil(heldBytes + concurrency * taskBytes));
  }

  /** Settles where a pass's results go. Those that later passes read stay in memory while they are small. */
  #deliveryOf(outline: Outline, pieces?: Shape): Delivery {
    const { region, task, outlets } = outline;
    const [first] = outlets;
    const output = 'goal' in first && this.#goals[first.goal].output;
    if (output) return output.delivery;
    const sinks = sinksOf(outline);
    const grid = gridOf(region.shape, task);
    const isFolded = sinks.some(({ axes }) => axes.some((axis) => grid[axis] > 1));
    const sizes = sinks.map((sink, n) =>
      'leaf' in outlets[n] ? bytesFor([sink], region.shape, 'resultBytes') : 0,
    );
    const bytes = sum(sizes, (size) => size);
    const isLarge =
      bytes > this.#budget / 8 || sum([...this.#held.values()], (size) => size) + bytes > this.#budget / 4;
    const canStore =
      !isFolded && outlets.every((outlet, n) => 'leaf' in outlet && sameShape(sinks[n].axes, sinks[0].axes));
    let before = 0;
    for (const [n, outlet] of outlets.entries()) {
      if (!('leaf' in outlet)) continue;
      const own = sinks[n].resultBytes;
      if (isLarge && canStore) {
        const chunks = resultBox(sinks[n], wholeOf(task)).shape;
        this.#storage[outlet.leaf] = {
          kind: 'chunks',
          chunks,
          blockBytes: BLOCK_BYTES,
          packed: { before, own },
          pieces,
        };
      } else {
        this.#storage[outlet.leaf] = { kind: 'memory' };
        this.#held.set(outlet.leaf, sizes[n]);
      }
      before += own;
    }
    return isLarge && canStore ? { kind: 'bytes', pieces } : { kind: isFolded ? 'fold' : 'return' };
  }

  /** Chooses the smallest tile that reads about as little as any that fits, if possible with room for two tasks. */
  #size(outline: Outline, delivery: Delivery, heldBytes: number): Sizing {
    const { maxMemory } = this.#resources;
    const producers = producersIn(outline.root);
    const taskItems = powerOfTwo(lengthOf(outline.task));
    const largest = producers.reduce(
      (most, { shape }) => Math.max(most, lengthOf(shape)),
      lengthOf(outline.task),
    );
    const least = LEAST_TILE_ITEMS;
    const most = Math.max(least, Math.min(MOST_TILE_ITEMS, powerOfTwo(largest)));
    const preferred = Math.max(
      least,
      Math.min(
        most,
        producers.reduce(
          (items, producer) => Math.max(items, this.#preferredTile(producer, taskItems)),
          STEP_ITEMS,
        ),
      ),
    );
    const sizings: Sizing[] = [];
    const sized = (tileItems: number): Sizing => {
      sizings[Math.log2(tileItems)] ??= this.#sizing(outline, delivery, tileItems);
      return sizings[Math.log2(tileItems)];
    };
    const best = (room: number): Sizing | undefined => {
      const fitting: Sizing[] = [];
      const fits = (items: number): boolean =>
        sized(items).taskBytes <= room && sized(items).scratchBytes <= MOST_SCRATCH_BYTES;
      for (let items = preferred; items <= most && fits(items); items *= 2) fitting.push(sized(items));
      for (let items = preferred / 2; items >= least && fitting.length === 0; items /= 2)
        if (fits(items)) fitting.push(sized(items));
      const leastEffort = Math.min(...fitting.map(({ effort }) => effort));
      return fitting.find(({ effort }) => effort <= WORTHWHILE * leastEffort);
    };
    const [shared, alone] = [2, 1].map((count) => best((this.#budget - heldBytes) / count));
    const chosen =
      (shared && alone && shared.effort > 1.5 * alone.effort ? alone : shared) ??
      alone ??
      best(maxMemory - heldBytes);
    if (chosen) return chosen;
    const { taskBytes, scratchBytes } = sized(least);
    const [limit, advice] =
      scratchBytes > MOST_SCRATCH_BYTES
        ? [`a thread can compute in ${formatBytes(MOST_SCRATCH_BYTES)} at most`, 'Use']
        : [`maxMemory is ${formatBytes(maxMemory)}`, 'Raise maxMemory, or use'];
    const message = `Computing ${outline.kernelBytes > 0 ? 'mapChunks' : outline.name} in chunks of ${show(outline.task)} needs ${formatBytes(Math.ceil(heldBytes + taskBytes))}, but ${limit}. ${advice} smaller chunks (see rechunk).`;
    throw failure('ERR_LIMIT', message);
  }

  /** What a producer gains from a large tile, beyond reading less. */
  #preferredTile(producer: Producer, taskItems: number): number {
    if (producer.kind === 'product' && Math.min(...producer.shape.slice(-2)) > THIN) return 2 ** 19;
    const storage = producer.kind === 'array' ? this.#storage[producer.array] : undefined;
    // Finding a tile in its chunk costs as much as computing a small one.
    if (storage?.kind !== 'file') return storage?.kind === 'chunks' ? 2 ** 19 : 0;
    // Each read opens the file, or costs a request.
    return storage.file.storage.kind === 'local' ? 2 ** 18 : Math.max(taskItems, 2 ** 21);
  }

  #sizing(outline: Outline, delivery: Delivery, tileItems: number): Sizing {
    const { root, hasSinks, region, task } = outline;
    const sources = leavesOf(root).map((leaf) => ({
      storage: this.#storage[leaf],
      ...this.#fused.leaves[leaf],
    }));
    let [files, fileBytes, gapBytes] = [0, 0, BLOCK_BYTES / 2];
    for (const {
      storage,
      node,
      region: { shape },
    } of sources) {
      if (storage.kind === 'memory') continue;
      const { chunks } = storage.kind === 'file' ? storage.file : storage;
      const chunkBytes = lengthOf(clipped(chunks ?? shape, shape)) * node.itemBytes;
      if (storage.kind === 'file') {
        gapBytes = Math.max(
          gapBytes,
          chunks ? chunkBytes : storage.file.storage.kind === 'local' ? 0 : 256 * KiB,
        );
      } else {
        files += lengthOf(gridOf(shape, storage.chunks));
        fileBytes = Math.max(fileBytes, Math.min(chunkBytes, storage.blockBytes));
      }
    }
    // An open file keeps its start and one block.
    const openFiles = Math.max(
      1,
      Math.min(MOST_OPEN_FILES, files, Math.floor(this.#budget / 16 / fileBytes) || 1),
    );
    const estimate = new Estimate(this.#storage, { tileItems, openFiles, gapBytes }, true);
    const effort = bytesRead(estimate, outline, delivery);

    const sinks = sinksOf(outline);
    const resultBytes = bytesFor(sinks, task, 'resultBytes');
    const stateBytes = bytesFor(sinks, task, 'stateBytes');
    let scratchBytes = estimate.scratchBytes(root);
    if (hasSinks) {
      for (const sink of sinks) {
        scratchBytes +=
          aligned(bytesFor([sink], task, 'stateBytes')) +
          (sink.kind === 'reduce' ? aligned(bytesFor([sink], task, 'resultBytes')) : 0);
      }
    } else {
      scratchBytes +=
        aligned(Math.min(tileItems, lengthOf(task)) * root.itemBytes) +
        (isWhole(delivery) ? aligned(resultBytes) : 0);
    }
    let ownBytes: number;
    if (delivery.kind === 'fold') {
      // A merge has both sides, and one box of each in WebAssembly's memory.
      ownBytes =
        3 * stateBytes +
        Math.max(0, 2 * stateBytes - scratchBytes) +
        bytesFor(sinks, region.shape, 'stateBytes') -
        stateBytes;
    } else if (delivery.kind === 'return') {
      ownBytes = 2 * resultBytes;
    } else if (delivery.kind === 'file') {
      ownBytes = writeCost(delivery.target, isWhole(delivery) ? task : wholeRows(task, tileItems)).extraBytes;
    } else {
      ownBytes =
        delivery.kind === 'block' && this.#resources.compresses ? 3 * Math.min(resultBytes, 512 * KiB) : 0;
    }
    const taskBytes =
      scratchBytes +
      ownBytes +
      outline.kernelBytes +
      estimate.extraBytes +
      Math.min(files, openFiles + 1) * 2 * fileBytes;
    return { tileItems, scratchBytes, openFiles, gapBytes, taskBytes, effort };
  }
}

/** An explanation that prints readably. */
export function readable(explanation: Explanation): Explanation {
  const { passes, tasks, bytesRead, bytesWritten, peakBytes } = explanation;
  const [read, written, peak] = [bytesRead, bytesWritten, peakBytes].map(formatBytes);
  const counts = `${passes} pass${passes === 1 ? '' : 'es'}, ${tasks.toLocaleString('en-US')} task${tasks === 1 ? '' : 's'}`;
  const value = (): string => `${counts}: reads ${read}, writes ${written}, holds at most ${peak}`;
  return Object.defineProperties({ ...explanation }, { toString: { value }, [inspect.custom]: { value } });
}

function bytesRead(estimate: Estimate, { root, hasSinks, task }: Outline, delivery: Delivery): number {
  if (hasSinks || (root.kind === 'sweep' && root.sinks[0].kind === 'copy'))
    return estimate.bytesReadIn(root as ProducerOf<'sweep' | 'product'>, task);
  return isWhole(delivery)
    ? estimate.bytesRead(root, task)
    : estimate.byTiles(task, (tile) => estimate.bytesRead(root, tile));
}

/** Whether a task computes all of its box before it writes any. */
function isWhole(delivery: Delivery): boolean {
  return delivery.kind === 'file'
    ? delivery.target.chunks !== undefined
    : delivery.kind === 'bytes' && delivery.pieces !== undefined;
}

function sinksOf({ root, hasSinks }: Outline): Sink[] {
  return hasSinks ? (root as ProducerOf<'sweep' | 'product'>).sinks : [copySink(root.itemBytes)];
}

/** The size of the sinks' states or results for a box of their space. */
function bytesFor(sinks: readonly Sink[], shape: Shape, size: 'stateBytes' | 'resultBytes'): number {
  return sum(sinks, (sink) => lengthOf(without(shape, sink.axes)) * sink[size]);
}

function leavesOf(root: Producer): number[] {
  return [
    ...new Set(producersIn(root).flatMap((producer) => (producer.kind === 'array' ? producer.array : []))),
  ];
}

function sum<T>(list: readonly T[], size: (item: T) => number): number {
  return list.reduce((total, item) => total + size(item), 0);
}

/** The least power of two that is at least `n`. */
function powerOfTwo(n: number): number {
  return 2 ** Math.ceil(Math.log2(n));
}
