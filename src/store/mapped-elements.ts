import { Lifetime } from '../pool/lifetime.js';
import { renamed } from '../protocol/errors.js';
import { type IndexMap, invertMap, mapIndex, repeats } from '../protocol/index-map.js';
import { allIndices, type Elements, eachOf, filterIndices, type Indices, type Location } from './elements.js';
import type { Access } from './ordering.js';
import type { WriteOptions } from './store.js';

/** A view: a parent, and a translation of indices. Closing it leaves the parent open. */
export class MappedElements implements Elements {
  readonly length: number;
  readonly lifetimes: readonly Lifetime[];
  readonly location: Location | undefined;
  readonly #parent: Elements;
  readonly #map: IndexMap;

  constructor(parent: Elements, map: IndexMap, length: number) {
    this.length = length;
    this.lifetimes = [new Lifetime('The view'), ...parent.lifetimes];
    this.#parent = parent;
    this.#map = map;
    if (!parent.location) return;
    const whole = [...map, ...parent.location.map];
    this.location = {
      store: parent.location.store,
      map: whole,
      slotOf: (index) => mapIndex(whole, index),
      indexOf: repeats(whole) ? undefined : invertMap(whole),
    };
  }

  isDirect(access: Access): boolean {
    return this.#parent.isDirect(access);
  }

  has(index: number, settled?: boolean): boolean {
    return this.#parent.has(mapIndex(this.#map, index), settled);
  }

  /** Walks the shorter of two lists: its own indices, or those that the parent has assigned. */
  assigned(settled?: boolean): Indices {
    if (repeats(this.#map) || this.length <= this.#parent.mostAssigned()) {
      return filterIndices(allIndices(this.length), (index) => this.has(index, settled));
    }
    const inverse = invertMap(this.#map);
    const indices = Array.from(eachOf(this.#parent.assigned(settled)), inverse);
    return Float64Array.from(indices.filter((index) => index !== undefined)).sort();
  }

  count(): number {
    return this.assigned().length;
  }

  mostAssigned(): number {
    return repeats(this.#map) ? this.length : Math.min(this.length, this.#parent.mostAssigned());
  }

  read(index: number, signal?: AbortSignal): Promise<unknown> {
    return this.#through(index, (inner) => this.#parent.read(inner, signal));
  }

  readCached(index: number): Promise<unknown> {
    return this.#through(index, (inner) => this.#parent.readCached(inner));
  }

  assertWritable(): void {
    this.#parent.assertWritable();
  }

  write(entries: readonly (readonly [number, unknown])[], options: WriteOptions): Promise<void>[] {
    return this.#parent.write(
      entries.map(([index, value]) => [mapIndex(this.#map, index), value]),
      options,
    );
  }

  remove(index: number): Promise<void> {
    return this.#parent.remove(mapIndex(this.#map, index));
  }

  revision(): number {
    return this.#parent.revision();
  }

  changedSince(index: number, revision: number): boolean {
    return this.#parent.changedSince(mapIndex(this.#map, index), revision);
  }

  /** Reads from the parent, and makes an error name the element as the caller knows it. */
  #through(index: number, read: (inner: number) => Promise<unknown>): Promise<unknown> {
    const inner = mapIndex(this.#map, index);
    return read(inner).catch((error: unknown) => {
      throw renamed(error, inner, `Element ${index}`, { index });
    });
  }
}
