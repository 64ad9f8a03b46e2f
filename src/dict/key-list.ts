import type { Gate } from '../async/gate.js';
import {
  allIndices,
  filterIndices,
  type Indices,
  type Location,
  type Source,
  type Target,
} from '../store/elements.js';
import type { WriteOptions } from '../store/store.js';
import { collectSlots, type Key } from './key-tree.js';
import type { KeyedStore } from './keyed-store.js';

/** Some of a dictionary's keys as numbered elements, for the iteration and the jobs that arrays use. */
export class KeyList implements Source, Target {
  readonly length: number;
  readonly gates: readonly Gate[];
  readonly location: Location;
  readonly #keyed: KeyedStore;
  readonly #keys: readonly Key[];
  readonly #isDirect: boolean;

  /** @param slots The one file of each key, if workers may use those directly. */
  constructor(keyed: KeyedStore, keys: readonly Key[], slots?: readonly number[]) {
    const { store } = keyed;
    this.length = keys.length;
    this.gates = store.gates;
    this.location = { store, map: [], slotOf: (index) => slots?.[index] ?? -1 };
    this.#keyed = keyed;
    this.#keys = keys;
    this.#isDirect = slots !== undefined;
  }

  isDirect(): boolean {
    return this.#isDirect;
  }

  has(index: number): boolean {
    return this.#isDirect || this.#keyed.keys.visible.children.has(this.#keys[index]);
  }

  assigned(): Indices {
    return filterIndices(allIndices(this.length), (index) => this.has(index));
  }

  mostAssigned(): number {
    return this.length;
  }

  /** Gives the value in its box, or undefined if the key is gone. */
  read(index: number): Promise<unknown> {
    return this.#keyed.read([this.#keys[index]]);
  }

  sizeOf(index: number): number {
    const { store, keys } = this.#keyed;
    const node = this.#isDirect ? this.location.slotOf(index) : keys.visible.children.get(this.#keys[index]);
    return collectSlots(node).reduce((bytes, slot) => bytes + (store.index.sizeOf(slot) ?? 0), 0);
  }

  revision(): number {
    return this.#keyed.recent.revision;
  }

  changedSince(index: number, revision: number): boolean {
    return this.#keyed.recent.changedSince(this.#keys[index], revision);
  }

  assertWritable(): void {
    this.#keyed.store.assertWritable();
  }

  write(entries: readonly (readonly [number, unknown])[], options: WriteOptions): Promise<void>[] {
    return entries.map(async ([index, value]) => this.#keyed.write([this.#keys[index]], value, options));
  }
}
