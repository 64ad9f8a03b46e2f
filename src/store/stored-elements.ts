import { Call } from '../async/call.js';
import type { Gate } from '../async/gate.js';
import { type Access, type Claim, Order } from '../async/order.js';
import { failure, show } from '../errors/errors.js';
import type { IndexLog } from '../folder/index-log.js';
import { checkShape, lengthOf, type Shape } from '../shapes/shape.js';
import { ArrayJournal } from './array-journal.js';
import { allIndices, type Elements, type Entry, type Indices, type Location } from './elements.js';
import { closeWith } from './life-cycle.js';
import type { AccessOptions } from './options.js';
import { type ReadOptions, type Store, type WriteOptions, warnOfUnusedFile } from './store.js';

/** A store whose slots are an array's indices. When nothing refers to this any more, the store is closed. */
export class StoredElements implements Elements {
  readonly store: Store;
  readonly journal: ArrayJournal;
  readonly gates: readonly Gate[];
  readonly location: Location;
  readonly hasReadHooks = false;
  readonly #convert: AccessOptions['convert'];
  /** Changes of length are logged in call order. */
  readonly #lengthClaim: Claim = { order: new Order(), access: 'write', key: 0 };
  /** The unfinished changes of length: their number, the last one's shape and position, and the longest shape on the way. */
  #pending: { calls: number; shape: Shape; position: number; longest: Shape } | undefined;
  /** The latest length that is being written to the log. */
  #logging: { length: number; done: Promise<void> } | undefined;

  constructor(store: Store, log: IndexLog | undefined, convert: AccessOptions['convert']) {
    this.store = store;
    this.journal = new ArrayJournal(store, log);
    this.gates = store.gates;
    this.location = {
      store,
      map: [],
      slotOf: (index) => index,
      indexOf: (slot) => slot,
      lengthLogged: () => this.#logging?.done,
      assertSlot: (slot) => assertBelow(slot, this.journal.shape),
      converts: convert !== undefined,
    };
    this.#convert = convert;
    store.journal = this.journal;
    closeWith(this, store);
  }

  /** The shape, counting pending calls as done. */
  get shape(): Shape {
    return this.#pending?.shape ?? this.journal.shape;
  }

  get length(): number {
    return lengthOf(this.shape);
  }

  isDirect(): boolean {
    return true;
  }

  has(index: number, settled?: boolean): boolean {
    return this.store.index.has(index, settled);
  }

  claim(access: Access, index: number): Claim[] {
    return [this.store.claim(access, index)];
  }

  claimAll(access: Access, covers?: (index: number) => boolean): Claim[] {
    const elements = { order: this.store.order, access, covers };
    // A worker must not write to a position that the log has yet to hear of.
    return access === 'write' && this.#pending
      ? [elements, { ...this.#lengthClaim, access: 'read' }]
      : [elements];
  }

  assigned(settled?: boolean): Indices {
    const { index } = this.store;
    return !this.#pending && index.count(settled) === this.length
      ? allIndices(this.length)
      : index.slots(settled);
  }

  count(): number {
    return this.store.index.count();
  }

  mostAssigned(): number {
    return Math.max(this.count(), this.store.index.count(true));
  }

  memoryOf(index: number): number {
    return this.store.memoryOf(index);
  }

  read(index: number, options?: ReadOptions): Promise<unknown> {
    return this.store.read(index, options);
  }

  findCached(index: number): Promise<unknown> | undefined {
    return this.store.findCached(index);
  }

  assertWritable(): void {
    this.store.assertWritable();
  }

  write(entries: readonly Entry[], options: WriteOptions): Promise<void>[] {
    const shape = this.#isBeforePending ? (this.#pending?.longest as Shape) : this.shape;
    for (const [index] of entries) assertBelow(index, shape);
    const writes = this.#write(entries, options);
    if (!this.#pending) return writes;
    // The position may be one that a pending push adds, and that push may fail.
    return writes.map((written, n) => this.#keepPosition(entries[n][0], written));
  }

  remove(index: number): Promise<void> {
    return this.store.remove(index);
  }

  /** Adds an element at the end of a 1-D array. Its file comes first, so that a crash leaves no hole. */
  async push(value: unknown, options: WriteOptions): Promise<number> {
    if (this.#isBeforePending) return Call.outside(() => this.push(value, options));
    if (this.shape.length !== 1) {
      throw failure(
        'ERR_SHAPE',
        `push() needs a 1-D array, but the shape is ${show(this.shape)}. Use resize() and set().`,
      );
    }
    const index = this.length;
    const shape = checkShape([index + 1]);
    const [written] = this.#write([[index, value]], options);
    await this.#whilePending(shape, () => this.#keepPosition(index, written));
    return index;
  }

  /** Changes the length of the first axis. The log's record comes first, and makes it all or nothing. */
  async resize(length: number): Promise<void> {
    if (this.#isBeforePending) return Call.outside(() => this.resize(length));
    this.assertWritable();
    if (this.shape.length === 0) throw failure('ERR_SHAPE', "An array with no axes can't be resized.");
    const shape = checkShape(this.shape.with(0, length));
    const end = lengthOf(shape);
    const first = Math.min(end, this.length);
    const { index, order, cache, metadata } = this.store;
    const cut = index.slotsBetween(end, this.length);
    for (const slot of cut) index.begin(slot, false);
    const claims = [
      { order, access: 'write', covers: (slot: number) => slot >= first } as const,
      this.#lengthClaim,
    ];
    await this.#whilePending(shape, () =>
      Call.run({ claims }, async (call) => {
        await this.#logging?.done;
        await call.enter(() => this.journal.removeStrays());
        await metadata.upgrade();
        if (this.journal.isLong) await this.journal.compact();
        const before = lengthOf(this.journal.shape);
        await this.journal.setLength(shape[0]);
        for (const slot of index.slotsBetween(end, before, true)) {
          index.record(slot, -1);
          cache.invalidate(slot);
          this.journal.strays.add(slot);
        }
        await call.enter(() => this.journal.removeStrays()).catch(warnOfUnusedFile);
      }),
    ).finally(() => {
      for (const slot of cut) index.end(slot);
    });
  }

  /**
   * Whether a call made now is part of one that comes before a pending change of length, as a hook's may be. It can
   * still write to positions that will be cut off. Its own changes of length go last, as they start from `shape`.
   */
  get #isBeforePending(): boolean {
    return this.#pending !== undefined && Call.position < this.#pending.position;
  }

  #write(entries: readonly Entry[], options: WriteOptions): Promise<void>[] {
    const convert = options.isConverted ? undefined : this.#convert;
    return this.store.write(
      convert ? entries.map(([index, value]) => [index, convert(value)]) : entries,
      options,
    );
  }

  async #whilePending(shape: Shape, change: () => Promise<void>): Promise<void> {
    const pending = Object.assign(this.#pending ?? { calls: 0, longest: this.shape }, {
      shape,
      position: Call.position,
    });
    if (shape[0] > pending.longest[0]) pending.longest = shape;
    pending.calls++;
    this.#pending = pending;
    try {
      await change();
    } finally {
      if (--pending.calls === 0) this.#pending = undefined;
    }
  }

  /** Once an element is written, makes the logged length reach it. If that fails, the element goes again. */
  #keepPosition(index: number, written: Promise<void>): Promise<void> {
    written.catch(() => {});
    const { journal, store } = this;
    return Call.run({ claims: [this.#lengthClaim] }, async (call) => {
      await written;
      const length = Math.floor(index / lengthOf(journal.shape.slice(1))) + 1;
      while (this.#logging && (this.#logging.length >= length || journal.isLong)) await this.#logging.done;
      if (length <= journal.shape[0]) return;
      try {
        if (journal.strays.size > 0) await call.enter(() => journal.removeStrays());
        if (journal.isLong) await journal.compact();
        const logged = journal.setLength(length);
        const done = logged
          .catch(() => {})
          .then(() => {
            if (this.#logging?.done === done) this.#logging = undefined;
          });
        this.#logging = { length, done };
        // The next push can join the same write to the log.
        call.release(this.#lengthClaim);
        await logged;
      } catch (error) {
        journal.strays.add(index);
        store.index.record(index, -1);
        store.cache.invalidate(index);
        await call.enter(() => journal.removeStrays()).catch(() => {});
        throw error;
      }
    });
  }
}

/** A view or a pipeline keeps its shape when its array is shortened. */
function assertBelow(index: number, shape: Shape): void {
  if (index < lengthOf(shape)) return;
  const message = `Element ${index} is outside the stored array, which has been resized to ${show(shape)}.`;
  throw failure('ERR_OUT_OF_BOUNDS', message, { index });
}
