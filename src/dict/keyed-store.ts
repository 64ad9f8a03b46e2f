import { settleAll } from '../async/settle-all.js';
import { failure, messageOf, renamed, warn } from '../errors/errors.js';
import type { IndexLog } from '../folder/index-log.js';
import { closeWith } from '../store/life-cycle.js';
import type { AccessOptions } from '../store/options.js';
import { RecentWrites } from '../store/recent-writes.js';
import { isMissingFile, type Store, type WriteOptions } from '../store/store.js';
import { KeyIndex } from './key-index.js';
import {
  type Change,
  cloneNode,
  collectSlots,
  findNode,
  joinValue,
  type Key,
  type Node,
  nameOf,
  splitValue,
} from './key-tree.js';
import { SlotPins } from './slot-pins.js';

/** A reader follows the writer in another process this many times before it gives up on a key. */
const RELOADS = 50;

/** A value in a box, because undefined is a value too. */
export interface Found {
  value: unknown;
}

interface ReadOptions {
  cached?: boolean;
  signal?: AbortSignal;
}

/** Values under paths of keys, in a store. When nothing refers to this any more, the store is closed. */
export class KeyedStore {
  readonly store: Store;
  readonly keys: KeyIndex;
  readonly isNested: boolean;
  /** The top-level keys written lately. */
  readonly recent = new RecentWrites<Key>();
  readonly #pins = new SlotPins();
  readonly #convert: AccessOptions['convert'];

  constructor(store: Store, log: IndexLog | undefined, convert: AccessOptions['convert']) {
    this.store = store;
    this.keys = new KeyIndex(log);
    this.isNested = store.manifest.kind === 'dict' && store.manifest.layout === 'nested';
    this.#convert = convert;
    store.ledger = this.keys;
    closeWith(this, store);
  }

  /** Fills the index from the log and the files. A writer removes the files that no key reached. */
  async load(scan: () => Promise<Map<number, number>>): Promise<void> {
    const { index, folder } = this.store;
    const slots = await this.keys.load();
    const files = await scan();
    for (const slot of slots) index.record(slot, files.get(slot) ?? 0);
    if (!folder) return;
    const orphans = [...files].filter(([slot]) => !index.has(slot));
    for (const [slot, size] of orphans) index.record(slot, size);
    await settleAll(orphans.map(([slot]) => this.store.remove(slot)));
    await this.keys.snapshot();
  }

  /** The value at a path, or undefined if there is none. */
  async read(path: readonly Key[], how: ReadOptions = {}): Promise<Found | undefined> {
    for (let attempt = 0; ; attempt++) {
      let node: Node | undefined;
      try {
        return await this.keys.inTurn(path[0], (root) => {
          const found = findNode(root, path);
          if (found === undefined) return Promise.resolve(undefined);
          node = cloneNode(found);
          return this.readNode(node, how);
        });
      } catch (error) {
        const mayHaveMoved = !this.store.folder && isMissingFile(error) && attempt < RELOADS;
        if (!mayHaveMoved || !(await this.#reloadChanges(path, collectSlots(node))))
          throw namedByKey(error, path);
      }
    }
  }

  /** Reads the files under a node, which must not change meanwhile, and joins them. */
  readNode(node: Node, { cached, signal }: ReadOptions = {}): Promise<Found> {
    const readLeaf = (slot: number): Promise<unknown> =>
      cached ? this.store.readCached(slot) : this.store.read(slot, signal);
    if (typeof node === 'number') return readLeaf(node).then((value) => ({ value }));
    return settleAll(collectSlots(node).map(readLeaf)).then((values) => {
      const leaves = values.values();
      return { value: joinValue(node, () => leaves.next().value) };
    });
  }

  /** Keeps the files under a node as they are, until the function that this returns is first called. */
  pin(node: Node): () => Promise<void> {
    const slots = collectSlots(node);
    this.#pins.pin(slots);
    return () => this.#discard(this.#pins.unpin(slots.splice(0)));
  }

  /** What the `convert` option makes of a caller's value. */
  convert(given: unknown): unknown {
    return this.#convert ? this.#convert(given) : given;
  }

  /** Stores a value at a path, or throws and changes nothing. */
  write(path: Key[], given: unknown, options: WriteOptions): Promise<void> {
    this.store.assertWritable();
    const value = options.isConverted ? given : this.convert(given);
    const { visible } = this.keys;
    for (let depth = 1; depth < path.length; depth++) {
      if (typeof findNode(visible, path.slice(0, depth)) !== 'number') continue;
      const message = `${nameOf(path.slice(0, depth))} holds a single value, not a plain object or a Map, so nothing can be set inside it. Replace it, or delete it first.`;
      throw failure('ERR_INVALID_ARGUMENT', message);
    }

    // A leaf that replaces a leaf keeps its file, and the rename commits it.
    const current = this.keys.isSettled(path[0]) ? findNode(visible, path) : undefined;
    const leaves = new Map<number, { leaf: unknown; path: Key[] }>();
    const place = (leaf: unknown, at: Key[]): number => {
      const isInPlace = at === path && typeof current === 'number' && !this.#pins.has(current);
      const slot = isInPlace ? current : this.keys.allocate();
      leaves.set(slot, { leaf, path: at });
      return slot;
    };
    const node = this.isNested ? splitValue(value, path, place) : place(value, path);
    const paths = new Map(Array.from(leaves, ([slot, leaf]) => [slot, leaf.path]));
    const rethrow = (error: unknown): never => {
      throw namedByKey(error, paths.get(Reflect.get(Object(error), 'index')) ?? path);
    };
    let written: Promise<unknown>;
    try {
      written = settleAll(
        this.store.write(
          Array.from(leaves, ([slot, { leaf }]) => [slot, leaf]),
          options,
        ),
      );
    } catch (error) {
      return rethrow(error);
    }
    leaves.clear();
    this.recent.note(path[0]);
    return (node === current ? written : this.commit({ path, node }, written)).then(() => {}, rethrow);
  }

  /** Removes what is at a path; for the empty path, everything. Resolves to whether anything was there. */
  async remove(path: Key[]): Promise<boolean> {
    this.store.assertWritable();
    if (this.keys.isSettled(path[0]) && findNode(this.keys.visible, path) === undefined) return false;
    const isThere = this.keys.inTurn(path[0], async (root) => findNode(root, path) !== undefined);
    if (path.length > 0) this.recent.note(path[0]);
    else this.recent.noteAll();
    await this.commit({ path });
    return isThere;
  }

  /** Commits a change, then removes the files that it replaced or, if it failed, its own. */
  async commit(change: Change, written?: Promise<unknown>): Promise<void> {
    const unused = await this.keys.commit(change, written).catch(async (error: unknown) => {
      await this.#discard(collectSlots(change.node));
      throw error;
    });
    await this.#discard(this.#pins.retire(unused));
  }

  async #discard(slots: number[]): Promise<void> {
    if (slots.length === 0) return;
    const removals = slots.map((slot) => this.store.remove(slot).catch(() => this.store.remove(slot)));
    await settleAll(removals).catch((error: unknown) => {
      warn(
        'UNUSED_FILE',
        `A file that no key uses stays until the store is next opened: ${messageOf(error)}`,
      );
    });
  }

  /** Catches up with the writer in another process. Returns whether the path now leads to other files. */
  async #reloadChanges(path: readonly Key[], before: number[]): Promise<boolean> {
    const { index } = this.store;
    const slots = new Set(await this.keys.load());
    for (const slot of index.slots()) if (!slots.has(slot)) index.record(slot, -1);
    for (const slot of slots) if (!index.has(slot)) index.record(slot, 0);
    const now: Node | undefined = findNode(this.keys.visible, path);
    return collectSlots(now).join() !== before.join();
  }
}

/** Makes an error about a slot or an index name the key. */
export function namedByKey(error: unknown, path: readonly Key[]): unknown {
  const key = path.length === 1 ? path[0] : path;
  return renamed(error, Reflect.get(Object(error), 'index'), nameOf(path), { key });
}
