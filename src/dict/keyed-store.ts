import { Call } from '../async/call.js';
import { type Access, type Claim, Order } from '../async/order.js';
import { settleAll } from '../async/settle-all.js';
import { codeOf, failure, namedByKey, nameOfKey } from '../errors/errors.js';
import type { IndexLog } from '../folder/index-log.js';
import { LargeMap } from '../memory/large-map.js';
import { closeWith } from '../store/life-cycle.js';
import type { AccessOptions } from '../store/options.js';
import { type ReadOptions, type Store, type WriteOptions, warnOfUnusedFile } from '../store/store.js';
import { KeyJournal } from './key-journal.js';
import {
  applyChange,
  type Branch,
  type Change,
  cloneNode,
  collectSlots,
  findNode,
  joinValue,
  type Key,
  type Node,
  splitValue,
} from './key-tree.js';

/** A value in a box, because undefined is a value too. */
export interface Found {
  value: unknown;
}

/**
 * Values under paths of keys, in a store. Calls are ordered by top-level key. A change is committed in one log
 * record after its files are written, so it is all or nothing. When nothing refers to this, the store is closed.
 */
export class KeyedStore {
  readonly store: Store;
  readonly journal: KeyJournal;
  readonly order = new Order();
  readonly isNested: boolean;
  readonly #convert: AccessOptions['convert'];
  /** Changes are logged in call order, which is also the order of the keys. */
  readonly #logClaim: Claim = { order: new Order(), access: 'write', key: 0 };
  /** The unfinished changes, each with its place in the order of calls. */
  readonly #pending = new Map<Change, number>();
  #lastPosition = 0;
  /** The keys with those changes applied, and the committed tree that they were applied to. */
  #visible: { root: Branch; base: Branch } | undefined;

  constructor(store: Store, log: IndexLog | undefined, convert: AccessOptions['convert']) {
    const { manifest } = store.metadata;
    this.store = store;
    this.journal = new KeyJournal(store, log);
    this.isNested = manifest.kind === 'dict' && manifest.layout === 'nested';
    this.#convert = convert;
    store.journal = this.journal;
    closeWith(this, store);
  }

  /** The keys as they will be if every pending change succeeds. */
  get visible(): Branch {
    const base = this.journal.root;
    if (this.#visible?.base !== base) {
      this.#visible = { root: cloneNode(base), base };
      for (const [change] of [...this.#pending].sort(([, a], [, b]) => a - b))
        applyChange(this.#visible.root, change);
    }
    return this.#visible.root;
  }

  /** Walks the visible top-level keys as a Map's iterator does: it meets keys added on the way, and not deleted ones. */
  *liveKeys(): Generator<Key, undefined> {
    const seen = new LargeMap<Key, true>();
    // A failed change replaces the visible tree. The walk then goes on in the new one.
    for (let root: Branch | undefined; root !== this.visible; ) {
      const isResumed = root !== undefined;
      root = this.visible;
      for (const key of root.children.keys()) {
        if (isResumed && seen.has(key)) continue;
        seen.set(key, true);
        yield key;
        if (root !== this.visible) break;
      }
    }
  }

  /** The claim on a top-level key or, with none, on all. */
  claim(access: Access, key: Key | undefined): Claim {
    return { order: this.order, access, key };
  }

  /** The value at a path, or undefined if there is none. */
  read(path: readonly Key[], options: ReadOptions = {}): Promise<Found | undefined> {
    return Call.run(
      { claims: [this.claim('read', path[0])], usesClaims: true, signal: options.signal },
      async () => {
        for (;;) {
          const node = findNode(this.journal.root, path);
          if (node === undefined) return undefined;
          try {
            const leaves = (
              await settleAll(collectSlots(node).map((slot) => this.store.read(slot, options)))
            ).values();
            return { value: joinValue(node, () => leaves.next().value) };
          } catch (error) {
            // The writer in another process has replaced or deleted the value, and the keys have been read again.
            const hasMoved = codeOf(error) === 'ERR_UNASSIGNED' && node !== findNode(this.journal.root, path);
            if (!hasMoved) throw namedByKey(error, path);
          }
        }
      },
    );
  }

  /** What the `convert` option makes of a caller's value. */
  convert(given: unknown): unknown {
    return this.#convert ? this.#convert(given) : given;
  }

  /** Stores a value at a path, or throws and changes nothing. */
  write(path: Key[], given: unknown, options: WriteOptions): Promise<void> {
    this.store.assertWritable();
    const value = options.isConverted ? given : this.convert(given);
    if (path.length > 1 && !this.order.hasRangeWrite) assertNoLeafAbove(this.visible, path);

    // A leaf that replaces a leaf keeps its file, and the rename commits it.
    const current = this.order.isFree(path[0], 'write') ? findNode(this.journal.root, path) : undefined;
    const leaves: [slot: number, leaf: unknown][] = [];
    const paths = new Map<unknown, Key[]>();
    const place = (leaf: unknown, at: Key[]): number => {
      const slot = at === path && typeof current === 'number' ? current : this.journal.allocate();
      leaves.push([slot, leaf]);
      paths.set(slot, at);
      return slot;
    };
    const node = this.isNested ? splitValue(value, path, place) : place(value, path);
    const rethrow = (error: unknown): never => {
      throw namedByKey(error, paths.get(Reflect.get(Object(error), 'index')) ?? path);
    };
    let written: Promise<unknown>;
    try {
      written = settleAll(this.store.write(leaves.splice(0), options));
    } catch (error) {
      return rethrow(error);
    }
    const needs = { claims: [this.claim('write', path[0])], usesClaims: true };
    const done =
      node === current
        ? Call.run(needs, () => written)
        : this.commit({ path, node }, written, options.signal);
    return done.then(() => {}, rethrow);
  }

  /** Removes what is at a path; for the empty path, everything. Resolves to whether anything was there. */
  async remove(path: Key[]): Promise<boolean> {
    this.store.assertWritable();
    return this.commit({ path });
  }

  /**
   * Commits a change in its turn, once `written` resolves. Then it removes the files that the change replaced or,
   * if it failed, its own. Resolves to whether anything changed.
   */
  async commit(change: Change, written?: Promise<unknown>, signal?: AbortSignal): Promise<boolean> {
    const { position } = Call;
    const { journal } = this;
    // A change on behalf of an earlier call comes before those that are waiting for that call.
    if (this.#pending.size > 0 && position < this.#lastPosition) this.#visible = undefined;
    else this.#lastPosition = position;
    if (this.#visible) applyChange(this.#visible.root, change);
    this.#pending.set(change, position);
    written?.catch(() => {});
    let unused = collectSlots(change.node);
    try {
      const claims = [this.claim('write', change.path[0]), this.#logClaim];
      return await Call.run({ claims, usesClaims: true, signal }, async (call) => {
        await written;
        if (change.node !== undefined) assertNoLeafAbove(journal.root, change.path);
        else if (findNode(journal.root, change.path) === undefined) return false;
        await journal.prepare();
        const applied = journal.commit(change, () => this.#pending.delete(change));
        // The next change can join the same write to the log.
        call.release(this.#logClaim);
        unused = await applied;
        return true;
      });
    } catch (error) {
      this.#visible = undefined;
      throw error;
    } finally {
      this.#pending.delete(change);
      const removals = unused.map((slot) => this.store.remove(slot).catch(() => this.store.remove(slot)));
      if (removals.length > 0) await settleAll(removals).catch(warnOfUnusedFile);
    }
  }
}

function assertNoLeafAbove(root: Branch, path: readonly Key[]): void {
  let node: Node | undefined = root;
  for (let depth = 1; depth < path.length && node !== undefined; depth++) {
    node = findNode(root, path.slice(0, depth));
    if (typeof node !== 'number') continue;
    const message = `${nameOfKey(path.slice(0, depth))} holds a single value, not a plain object or a Map, so nothing can be set inside it. Replace it, or delete it first.`;
    throw failure('ERR_INVALID_ARGUMENT', message);
  }
}
