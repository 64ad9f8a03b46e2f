import { MiB } from '../protocol/limits.js';
import { meetingHeight, type Tree } from '../protocol/reduction-tree.js';
import type { Indices } from '../store/elements.js';
import type { Session } from './executor.js';

/** Bounds a task's message, and the work that a crash can waste. */
const MAX_ITEMS = 1024;

/** Elements that the caller's thread reads for a task are read at once, and their size is not known before. */
export const MAX_HOSTED_ITEMS = 32;

/** The most element bytes that one task carries between threads, unless it has one element only. */
export const CARRIED_BYTES = 4 * MiB;

/** Cuts a job's indices into tasks, sized by how long the earlier ones took. */
export class Batcher {
  readonly #indices: Indices;
  readonly #tree: Tree | undefined;
  #position = 0;
  #size = 1;

  /** @param tree For a reduction: the tree of which each task must be a complete subtree. */
  constructor(indices: Indices, tree?: Tree) {
    this.#indices = indices;
    this.#tree = tree;
  }

  /** The first index not yet handed out. */
  get upcoming(): number | undefined {
    return this.#indices.at(this.#position);
  }

  /** The next task's indices. Near the end tasks shrink, so that all threads finish together. */
  take(concurrency: number, most = MAX_ITEMS): number[] {
    const left = this.#indices.length - this.#position;
    let count = Math.min(this.#size, most, Math.ceil(left / (2 * concurrency)));
    if (this.#tree) count = this.#largestSubtree(this.#tree, count);
    return Array.from({ length: count }, () => this.#indices.at(this.#position++) as number);
  }

  /** Learns from a finished task. Sizes grow in steps, as a few quick elements say little about the rest. */
  observe(count: number, milliseconds: number, carriedBytes: number, { taskMilliseconds }: Session): void {
    const fits = Math.min(taskMilliseconds / milliseconds, CARRIED_BYTES / carriedBytes) * count;
    this.#size = Math.max(1, Math.floor(Math.min(fits, Math.max(2 * count, this.#size), MAX_ITEMS)));
  }

  /** A run is a subtree if its leaves all meet each other before they meet a neighbour. */
  #largestSubtree(tree: Tree, most: number): number {
    const gapBefore = (position: number): number =>
      position === 0 || position === this.#indices.length
        ? Infinity
        : meetingHeight(tree, this.#indices.at(position - 1) as number, this.#indices.at(position) as number);
    const leftGap = gapBefore(this.#position);
    let largest = 1;
    let inner = 0;
    for (let count = 1; count <= most && inner < leftGap; count++) {
      const rightGap = gapBefore(this.#position + count);
      if (rightGap > inner) largest = count;
      inner = Math.max(inner, rightGap);
    }
    return largest;
  }
}
