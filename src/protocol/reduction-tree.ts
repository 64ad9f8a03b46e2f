/**
 * The height at which two leaves meet in the binary tree over all indices: the highest bit in which
 * they differ. The tree depends on nothing else, so every way of sharing it out gives the same result.
 */
export function meetingHeight(a: number, b: number): number {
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
  readonly #combine: (left: Subtree<T>, right: Subtree<T>) => T | Promise<T>;

  constructor(combine: (left: Subtree<T>, right: Subtree<T>) => T | Promise<T>) {
    this.#combine = combine;
  }

  /** Combines all that nothing from index `next` on can join. Without `next`, combines everything. */
  async advanceTo(next?: number): Promise<void> {
    while (this.stack.length > 1) {
      const [left, right] = this.stack.slice(-2);
      const height = meetingHeight(left.index, right.index);
      if (next !== undefined && height > meetingHeight(right.index, next)) return;
      this.stack.splice(-2, 2, { index: left.index, value: await this.#combine(left, right) });
    }
  }
}
