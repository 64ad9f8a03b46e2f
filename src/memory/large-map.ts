/**
 * V8 gives a Map 2²⁴ places, and reuses those of deleted entries only once they are half of all. So a Map
 * with more entries than this overflows after enough deletes and sets, though its size never grows.
 */
const SAFE_SIZE = 2 ** 23;

/** A Map with no limit on its size. It keeps a Map's order, and its iterators meet entries added on the way. */
export class LargeMap<K, V> implements Iterable<[K, V]> {
  readonly #map = new Map<K, V>();
  readonly #safeSize: number;
  /** The entries that were added after `#map` had once been full. */
  #later: LargeMap<K, V> | undefined;

  constructor(entries: Iterable<readonly [K, V]> = [], safeSize = SAFE_SIZE) {
    this.#safeSize = safeSize;
    for (const [key, value] of entries) this.set(key, value);
  }

  get size(): number {
    return this.#map.size + (this.#later?.size ?? 0);
  }

  has(key: K): boolean {
    return this.#map.has(key) || (this.#later?.has(key) ?? false);
  }

  get(key: K): V | undefined {
    const value = this.#map.get(key);
    return value === undefined ? this.#later?.get(key) : value;
  }

  set(key: K, value: V): void {
    if ((this.#later || this.#map.size >= this.#safeSize) && !this.#map.has(key)) {
      this.#later ??= new LargeMap([], this.#safeSize);
      this.#later.set(key, value);
    } else {
      this.#map.set(key, value);
    }
  }

  delete(key: K): boolean {
    if (this.#map.delete(key)) return true;
    const later = this.#later;
    if (!later?.delete(key)) return false;
    if (later.#map.size === 0) this.#later = later.#later ?? later;
    return true;
  }

  clear(): void {
    this.#map.clear();
    this.#later?.clear();
  }

  *keys(): Generator<K, undefined> {
    yield* this.#map.keys();
    if (this.#later) yield* this.#later.keys();
  }

  *values(): Generator<V, undefined> {
    yield* this.#map.values();
    if (this.#later) yield* this.#later.values();
  }

  *[Symbol.iterator](): Generator<[K, V], undefined> {
    yield* this.#map;
    if (this.#later) yield* this.#later;
  }
}
