import type { Gate } from '../async/gate.js';
import { checkLimit } from '../errors/limits.js';
import type { Engine } from '../pool/engine.js';
import { engineOf } from '../pool/worker-pool.js';
import type { IndexMap } from '../shapes/index-map.js';
import type { Access } from './ordering.js';
import type { Store, WriteOptions } from './store.js';

/** Indices in rising order. A whole range takes no memory. */
export interface Indices {
  readonly length: number;
  at(position: number): number | undefined;
}

/** Where numbered elements lie in a store. */
export interface Location {
  store: Store;
  /** The way from an index to a slot, as data for a worker. */
  map: IndexMap;
  slotOf(index: number): number;
  /** Whether a caller's values have to pass through a `convert` option. */
  converts?: boolean;
  /** The inverse of `slotOf`. Absent where several indices share a slot. */
  indexOf?(slot: number): number | undefined;
}

/**
 * Numbered elements that can be read. Every index is linear and in bounds, and callers enter the
 * `gates` themselves. With `settled`, pending writes and deletes are left out of an answer.
 */
export interface Source {
  readonly length: number;
  /** Its own first, then those of all that it depends on. */
  readonly gates: readonly Gate[];
  /** The files behind it, if any, even where a user's code stands in between. */
  readonly location: Location | undefined;
  /** Whether workers may use those files in place of `read` or `write`. */
  isDirect(access: Access): boolean;
  has(index: number, settled?: boolean): boolean;
  assigned(settled?: boolean): Indices;
  /** How many are assigned, or a cheap upper bound on that. */
  mostAssigned(): number;
  read(index: number, signal?: AbortSignal): Promise<unknown>;
  /** The size of the files behind an element, for a source whose elements may have several. */
  sizeOf?(index: number): number;
  /** Grows with every write. */
  revision(): number;
  /** Whether an element may have been written since that revision. */
  changedSince(index: number, revision: number): boolean;
}

/** Numbered elements that can be written. */
export interface Target extends Pick<Source, 'gates' | 'location' | 'isDirect' | 'has'> {
  /** Throws `ERR_READ_ONLY` if they can't be. */
  assertWritable(): void;
  /** Starts writes, or throws and starts none. */
  write(
    entries: readonly (readonly [index: number, value: unknown])[],
    options: WriteOptions,
  ): Promise<void>[];
}

/** What an array is, behind its public methods. */
export interface Elements extends Source, Target {
  /** How many are assigned. */
  count(): number;
  readCached(index: number): Promise<unknown>;
  remove(index: number): Promise<void>;
}

/** Every index below `length`. */
export function allIndices(length: number): Indices {
  return { length, at: (position) => (position < length ? position : undefined) };
}

/** Walks indices in order. */
export function* eachOf(indices: Indices): Generator<number> {
  for (let position = 0; position < indices.length; position++) yield indices.at(position) as number;
}

/** The indices that pass a test. */
export function filterIndices(indices: Indices, test: (index: number) => boolean): Indices {
  checkLimit('elements', indices.length, 'The search for assigned elements');
  const kept: number[] = [];
  for (const index of eachOf(indices)) if (test(index)) kept.push(index);
  return kept;
}

/** The pool that works for these elements. */
export function engineFor({ location }: Pick<Source, 'location'>): Engine {
  return location?.store.engine ?? engineOf(undefined);
}

/** The size of the files behind all the elements. */
export function diskBytesOf(source: Source): number {
  if (!source.location) return 0;
  const { store, map } = source.location;
  if (map.length === 0) return store.index.bytes;
  let bytes = 0;
  for (const index of eachOf(source.assigned())) bytes += bytesOf(source, index);
  return bytes;
}

/** The size of the files behind an element, or 0. */
export function bytesOf(source: Source, index: number): number {
  const { location } = source;
  return source.sizeOf?.(index) ?? location?.store.index.sizeOf(location.slotOf(index)) ?? 0;
}
