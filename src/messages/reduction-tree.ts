/**
 * The shape of a reduction: a binary tree within each aligned group of indices, and a fold from the left
 * across the groups. So the partial results that wait in memory do not grow with the length until there
 * are thousands of elements, and rounding errors stay close to those of a binary tree.
 */
export interface Tree {
  groupSize: number;
}

const SMALLEST_GROUP = 32;
const MOST_GROUPS = 128;

/** The tree for an array. It depends on nothing else, so every way of sharing it out gives the same result. */
export function treeFor(length: number): Tree {
  let groupSize = SMALLEST_GROUP;
  while (groupSize * MOST_GROUPS < length) groupSize *= 2;
  return { groupSize };
}

/** The height at which two leaves meet. Within a group, that is the highest bit in which they differ. */
export function meetingHeight({ groupSize }: Tree, a: number, b: number): number {
  const [groupA, groupB] = [Math.floor(a / groupSize), Math.floor(b / groupSize)];
  if (groupA !== groupB) return 64 + Math.max(groupA, groupB);
  const high = Math.floor(a / 2 ** 32) ^ Math.floor(b / 2 ** 32);
  return high === 0 ? 32 - Math.clz32(a ^ b) : 64 - Math.clz32(high);
}

/** The value of a complete subtree, and the index of a leaf in it. */
export interface Subtree<T> {
  index: number;
  value: T;
}

/** Folds subtrees that arrive from left to right, holding at most one for each level. */
export class TreeFold<T> {
  /** The subtrees that wait for a right neighbour. */
  readonly stack: Subtree<T>[] = [];
  readonly #tree: Tree;
  readonly #combine: (left: Subtree<T>, right: Subtree<T>) => T | Promise<T>;

  constructor(tree: Tree, combine: (left: Subtree<T>, right: Subtree<T>) => T | Promise<T>) {
    this.#tree = tree;
    this.#combine = combine;
  }

  /** Combines all that nothing from index `next` on can join. Without `next`, combines everything. */
  async advanceTo(next?: number): Promise<void> {
    while (this.stack.length > 1) {
      const [left, right] = this.stack.slice(-2);
      const height = meetingHeight(this.#tree, left.index, right.index);
      if (next !== undefined && height > meetingHeight(this.#tree, right.index, next)) return;
      this.stack.splice(-2, 2, { index: left.index, value: await this.#combine(left, right) });
    }
  }
}
