import type { Gate } from '../async/gate.js';
import { lengthOfArray } from '../folder/manifest.js';
import { allIndices, type Elements, type Indices, type Location } from './elements.js';
import { closeWith } from './life-cycle.js';
import type { AccessOptions } from './options.js';
import type { Store, WriteOptions } from './store.js';

/** A store whose slots are an array's indices. When nothing refers to this any more, the store is closed. */
export class StoredElements implements Elements {
  readonly gates: readonly Gate[];
  readonly location: Location;
  readonly #store: Store;
  readonly #convert: AccessOptions['convert'];

  constructor(store: Store, convert: AccessOptions['convert']) {
    this.gates = store.gates;
    this.location = {
      store,
      map: [],
      slotOf: (index) => index,
      indexOf: (slot) => slot,
      converts: convert !== undefined,
    };
    this.#store = store;
    this.#convert = convert;
    closeWith(this, store);
  }

  get length(): number {
    return lengthOfArray(this.#store.manifest);
  }

  isDirect(): boolean {
    return true;
  }

  has(index: number, settled?: boolean): boolean {
    return this.#store.index.has(index, settled);
  }

  assigned(settled?: boolean): Indices {
    const { index } = this.#store;
    return index.count(settled) === this.length ? allIndices(this.length) : index.slots(settled);
  }

  count(): number {
    return this.#store.index.count();
  }

  mostAssigned(): number {
    return this.count();
  }

  read(index: number, signal?: AbortSignal): Promise<unknown> {
    return this.#store.read(index, signal);
  }

  readCached(index: number): Promise<unknown> {
    return this.#store.readCached(index);
  }

  assertWritable(): void {
    this.#store.assertWritable();
  }

  write(entries: readonly (readonly [number, unknown])[], options: WriteOptions): Promise<void>[] {
    const convert = options.isConverted ? undefined : this.#convert;
    return this.#store.write(
      convert ? entries.map(([index, value]) => [index, convert(value)]) : entries,
      options,
    );
  }

  remove(index: number): Promise<void> {
    return this.#store.remove(index);
  }

  revision(): number {
    return this.#store.recent.revision;
  }

  changedSince(index: number, revision: number): boolean {
    return this.#store.recent.changedSince(index, revision);
  }
}
