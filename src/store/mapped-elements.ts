import { Gate } from '../async/gate.js';
import type { Access, Claim } from '../async/order.js';
import { renamed } from '../errors/errors.js';
import { type IndexMap, invertMap, mapIndex, repeats } from '../shapes/index-map.js';
import {
  allIndices,
  type Elements,
  type Entry,
  eachOf,
  filterIndices,
  type Indices,
  type Location,
} from './elements.js';
import type { ReadOptions, WriteOptions } from './store.js';

/** A view: a parent, and a translation of indices. Closing it leaves the parent open. */
export class MappedElements implements Elements {
  readonly length: number;
  readonly gates: readonly Gate[];
  readonly location: Location | undefined;
  readonly #parent: Elements;
  readonly #map: IndexMap;

  constructor(parent: Elements, map: IndexMap, length: number) {
    this.length = length;
    this.gates = [new Gate('The view'), ...parent.gates];
    this.#parent = parent;
    this.#map = map;
    if (!parent.location) return;
    const whole = [...map, ...parent.location.map];
    this.location = {
      ...parent.location,
      map: whole,
      slotOf: (index) => mapIndex(whole, index),
      indexOf: repeats(whole) ? undefined : this.#invert(whole),
    };
  }

  get hasReadHooks(): boolean {
    return this.#parent.hasReadHooks;
  }

  isDirect(access: Access): boolean {
    return this.#parent.isDirect(access);
  }

  has(index: number, settled?: boolean): boolean {
    return this.#parent.has(mapIndex(this.#map, index), settled);
  }

  claim(access: Access, index: number): Claim[] {
    return this.#parent.claim(access, mapIndex(this.#map, index));
  }

  claimAll(access: Access, isPending = (_index: number): boolean => true): Claim[] {
    if (repeats(this.#map)) return this.#parent.claimAll(access);
    const inverse = this.#invert(this.#map);
    return this.#parent.claimAll(access, (inner) => {
      const index = inverse(inner);
      return index !== undefined && isPending(index);
    });
  }

  /** Walks the shorter of two lists: its own indices, or those that the parent has assigned. */
  assigned(settled?: boolean): Indices {
    if (repeats(this.#map) || this.length <= this.#parent.mostAssigned()) {
      return filterIndices(allIndices(this.length), (index) => this.has(index, settled));
    }
    const indices = Array.from(eachOf(this.#parent.assigned(settled)), this.#invert(this.#map));
    return Float64Array.from(indices.filter((index) => index !== undefined)).sort();
  }

  count(): number {
    return this.assigned().length;
  }

  mostAssigned(): number {
    return repeats(this.#map) ? this.length : Math.min(this.length, this.#parent.mostAssigned());
  }

  memoryOf(index: number): number {
    return this.#parent.memoryOf(mapIndex(this.#map, index));
  }

  read(index: number, options?: ReadOptions): Promise<unknown> {
    return this.#naming(index, this.#parent.read(mapIndex(this.#map, index), options));
  }

  assertWritable(): void {
    this.#parent.assertWritable();
  }

  write(entries: readonly Entry[], options: WriteOptions): Promise<void>[] {
    const inner = entries.map(([index, value]): Entry => [mapIndex(this.#map, index), value]);
    try {
      return this.#parent.write(inner, options).map((write, n) => this.#naming(entries[n][0], write));
    } catch (error) {
      const refused = inner.findIndex(([index]) => index === Reflect.get(Object(error), 'index'));
      throw refused < 0 ? error : this.#renamed(error, entries[refused][0]);
    }
  }

  remove(index: number): Promise<void> {
    return this.#naming(index, this.#parent.remove(mapIndex(this.#map, index)));
  }

  /** A map of no steps has no bound of its own, and the parent may have grown. */
  #invert(map: IndexMap): (inner: number) => number | undefined {
    const inverse = invertMap(map);
    return (inner) => {
      const index = inverse(inner);
      return index !== undefined && index < this.length ? index : undefined;
    };
  }

  #naming<T>(index: number, call: Promise<T>): Promise<T> {
    return call.catch((error: unknown) => {
      throw this.#renamed(error, index);
    });
  }

  /** Makes the parent's error name the element as the caller knows it. */
  #renamed(error: unknown, index: number): unknown {
    return renamed(error, mapIndex(this.#map, index), `Element ${index}`, { index });
  }
}
