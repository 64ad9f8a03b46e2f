import { KeyList } from './key-list.js';
import { type Branch, cloneNode, type Key, type Node } from './key-tree.js';
import { type KeyedStore, namedByKey } from './keyed-store.js';

/** A dictionary's top-level values as they are now, for a job that reads each once, on this thread. */
export class FrozenValues extends KeyList {
  readonly #keyed: KeyedStore;
  readonly #members: { key: Key; node: Node; unpin(): Promise<void> }[];

  constructor(keyed: KeyedStore, root: Branch) {
    super(keyed, [...root.children.keys()]);
    this.#keyed = keyed;
    this.#members = Array.from(cloneNode(root).children, ([key, node]) => ({
      key,
      node,
      unpin: keyed.pin(node),
    }));
  }

  override has(): boolean {
    return true;
  }

  override async read(index: number): Promise<unknown> {
    const { key, node, unpin } = this.#members[index];
    try {
      // A pin means nothing to a writer in another process, so a reader follows the key.
      const followed = this.#keyed.store.folder ? undefined : await this.#keyed.read([key]);
      return (followed ?? (await this.#keyed.readNode(node))).value;
    } catch (error) {
      throw namedByKey(error, [key]);
    } finally {
      await unpin();
    }
  }

  /** Lets go of the values that were not read. */
  async release(): Promise<void> {
    for (const { unpin } of this.#members) await unpin();
  }
}
