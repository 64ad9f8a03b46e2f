import type { Gate } from '../async/gate.js';
import type { Access, Claim } from '../async/order.js';
import { checkLimit } from '../errors/limits.js';
import type { IndexMap } from '../shapes/index-map.js';
import type { ReadOptions, Store, WriteOptions } from './store.js';

/** Indices in rising order. A whole range takes no memory. */
export interface Indices {
  readonly length: number;
  at(position: number): number | undefined;
}

/** An element's linear index and its value. */
export type Entry = readonly [index: number, value: unknown];

/** Where numbered elements lie in a store. */
export interface Location {
  store: Store;
  /** The way from an index to a slot, as data for a worker. */
  map: IndexMap;
  slotOf(index: number): number;
  /** The inverse of `slotOf`. Absent where several indices share a slot. */
  indexOf?(slot: number): number | undefined;
  /** Resolves once the array's length is in its log. */
  lengthLogged?(): Promise<unknown> | undefined;
  /** Throws if a slot can't be written, as its array has been shortened. */
  assertSlot?(slot: number): void;
  /** Whether a caller's values have to pass through a `convert` option. */
  converts?: boolean;
}

/** What both reading and writing need. Every index is linear and in bounds, and callers enter the `gates` themselves. */
interface Numbered {
  /** Its own first, then those of all that it depends on. */
  readonly gates: readonly Gate[];
  /** The files behind it, if any, even where a user's code stands in between. */
  readonly location: Location | undefined;
  /** Whether workers may use those files in place of `read` or `write`. */
  isDirect(access: Access): boolean;
  /** With `settled`, here and below, pending writes and deletes are left out of the answer. */
  has(index: number, settled?: boolean): boolean;
  /** The claims on all the elements, or on those for which `isPending` is still true. */
  claimAll(access: Access, isPending?: (index: number) => boolean): Claim[];
}

/** Numbered elements that can be read. */
export interface Source extends Numbered {
  readonly length: number;
  /** Whether values come from a user's code, which may keep them and may read anything. */
  readonly hasReadHooks: boolean;
  /** The claims on one element: one, and one more for each wrapper with hooks. */
  claim(access: Access, index: number): Claim[];
  assigned(settled?: boolean): Indices;
  /** How many are assigned, or a cheap upper bound on that. */
  mostAssigned(): number;
  read(index: number, options?: ReadOptions): Promise<unknown>;
  /** What a cached `read` would give, if that takes no waiting for other calls. */
  findCached?(index: number): Promise<unknown> | undefined;
  /** About how much memory an element takes, or 0 if that is not known. */
  memoryOf(index: number): number;
}

/** Numbered elements that can be written. */
export interface Target extends Numbered {
  /** Throws `ERR_READ_ONLY` if they can't be. */
  assertWritable(): void;
  /** Starts writes, or throws and starts none. */
  write(entries: readonly Entry[], options: WriteOptions): Promise<void>[];
}

/** What an array is, behind its public methods. */
export interface Elements extends Source, Target {
  /** How many are assigned. */
  count(): number;
  remove(index: number): Promise<void>;
}

/** Every index from `start` up to `end`. */
export function allIndices(end: number, start = 0): Indices {
  return { length: end - start, at: (position) => (start + position < end ? start + position : undefined) };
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
