import { MiB } from '../errors/limits.js';
import { meetingHeight, type Tree } from '../messages/reduction-tree.js';
import type { Indices } from '../store/elements.js';

/** Bounds a task's message, and the work that a crash can waste. */
const MAX_ITEMS = 1024;

/** Elements that the caller's thread reads for a task are read at once, and their size is not known before. */
export const MAX_SENT_ITEMS = 32;

/** The most element bytes that one task sends between threads, unless it has one element only. */
export const SENT_BYTES = 4 * MiB;

/** Partial results are joined one task at a time, so a reduction's own tasks should do most of the joining. */
const FOLDED_ITEMS = 8;

/** A sum's task reads only its first element whole, so each further one costs less than a join would. */
const SUMMED_ITEMS = 16;

/** How many elements' worth of memory a task holds, beside the one being read, to reduce so many. */
export function partialsHeld(count: number): number {
  return Math.max(1, Math.floor(Math.log2(count)));
}

/**
 * The fewest elements for a task that does nothing but reduce them: with one, it would only move it.
 * @param room How many elements fit in one thread's share of the byte budget.
 */
export function leastToFold(room: number, isSum: boolean): number {
  let count = isSum ? SUMMED_ITEMS : FOLDED_ITEMS;
  while (count > 2 && 1 + partialsHeld(count) > room) count /= 2;
  return count;
}

/** Cuts a job's indices into tasks, sized by how long the earlier ones took. */
export class Batcher {
  readonly #indices: Indices;
  readonly #tree: Tree | undefined;
  readonly #least: number;
  #position = 0;
  #size = 1;

  /**
   * @param tree For a reduction: the tree of which each task must be a complete subtree.
   * @param least How many a task should have, however long they take, as far as every thread gets one.
   */
  constructor(indices: Indices, tree?: Tree, least = 1) {
    this.#least = least;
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
    const least = Math.min(this.#least, Math.ceil(this.#indices.length / concurrency), left);
    let count = Math.min(most, Math.max(least, Math.min(this.#size, Math.ceil(left / (2 * concurrency)))));
    if (this.#tree) count = this.#largestSubtree(this.#tree, count);
    return Array.from({ length: count }, () => this.#indices.at(this.#position++) as number);
  }

  /** Learns from a finished task. Sizes grow in steps, as a few quick elements say little about the rest. */
  observe(count: number, milliseconds: number, sentBytes: number, taskMilliseconds: number): void {
    const fits = Math.min(taskMilliseconds / milliseconds, SENT_BYTES / sentBytes) * count;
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
