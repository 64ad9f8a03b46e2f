import type { Gate } from '../async/gate.js';
import type { Access, Claim } from '../async/order.js';
import { unassigned } from '../errors/errors.js';
import { LargeMap } from '../memory/large-map.js';
import {
  allIndices,
  type Entry,
  filterIndices,
  type Indices,
  type Location,
  type Source,
  type Target,
} from '../store/elements.js';
import type { ReadOptions, WriteOptions } from '../store/store.js';
import { collectSlots, type Key, type Node } from './key-tree.js';
import type { KeyedStore } from './keyed-store.js';

/** Top-level keys, numbered. They are listed at their first use, which for a job is in its turn. */
export class Keys {
  #list: readonly Key[] | undefined;
  #indices: LargeMap<Key, number> | undefined;
  readonly #make: () => Iterable<Key>;

  constructor(make: () => Iterable<Key>) {
    this.#make = make;
  }

  /** The key of each index. */
  readonly list = (): readonly Key[] => {
    this.#list ??= [...this.#make()];
    return this.#list;
  };

  /** Whether a key's index passes a test. Until they are listed, any key may. */
  passes(key: Key, test: (index: number) => boolean, ifAbsent: boolean): boolean {
    if (!this.#list) return true;
    this.#indices ??= new LargeMap(this.#list.map((listed, index) => [listed, index]));
    const index = this.#indices.get(key);
    return index === undefined ? ifAbsent : test(index);
  }
}

/** Some of a dictionary's values as numbered elements, for the loops and the jobs that arrays use. */
export class KeyList implements Source, Target {
  readonly gates: readonly Gate[];
  readonly location: Location;
  readonly hasReadHooks = false;
  readonly #keyed: KeyedStore;
  readonly #keys: Keys;
  readonly #firstSlot: number | undefined;

  /** @param firstSlot For a new dictionary: where the slots begin that workers may write, one for each key. */
  constructor(keyed: KeyedStore, keys: Keys, firstSlot?: number) {
    const slotOf = (index: number): number =>
      firstSlot === undefined ? (this.#nodeAt(index, true) as number) : firstSlot + index;
    this.gates = keyed.store.gates;
    this.location = { store: keyed.store, map: [], slotOf };
    this.#keyed = keyed;
    this.#keys = keys;
    this.#firstSlot = firstSlot;
  }

  get length(): number {
    return this.#keys.list().length;
  }

  isDirect(access: Access): boolean {
    return access === 'read' ? !this.#keyed.isNested : this.#firstSlot !== undefined;
  }

  claim(access: Access, index: number): Claim[] {
    return [this.#keyed.claim(access, this.#keys.list()[index])];
  }

  /** A write claims the other keys too, since a new key's place depends on those before it. */
  claimAll(access: Access, isPending?: (index: number) => boolean): Claim[] {
    const covers =
      isPending && ((key: Key): boolean => this.#keys.passes(key, isPending, access === 'write'));
    return [{ order: this.#keyed.order, access, covers }];
  }

  has(index: number, settled = false): boolean {
    return this.#nodeAt(index, settled) !== undefined;
  }

  assigned(settled = false): Indices {
    return filterIndices(allIndices(this.length), (index) => this.has(index, settled));
  }

  mostAssigned(): number {
    return this.length;
  }

  async read(index: number, options?: ReadOptions): Promise<unknown> {
    const found = await this.#keyed.read([this.#keys.list()[index]], options);
    if (!found) throw unassigned(index);
    return found.value;
  }

  memoryOf(index: number): number {
    return collectSlots(this.#nodeAt(index, true)).reduce(
      (bytes, slot) => bytes + this.#keyed.store.memoryOf(slot),
      0,
    );
  }

  assertWritable(): void {
    this.#keyed.store.assertWritable();
  }

  write(entries: readonly Entry[], options: WriteOptions): Promise<void>[] {
    return entries.map(async ([index, value]) =>
      this.#keyed.write([this.#keys.list()[index]], value, options),
    );
  }

  #nodeAt(index: number, settled: boolean): Node | undefined {
    return (settled ? this.#keyed.journal.root : this.#keyed.visible).children.get(this.#keys.list()[index]);
  }
}
