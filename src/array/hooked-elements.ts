import { untilAborted } from '../async/abort.js';
import { Call } from '../async/call.js';
import { Gate } from '../async/gate.js';
import { type Access, type Claim, Order } from '../async/order.js';
import { Semaphore } from '../async/semaphore.js';
import { failure, printable, unassigned } from '../errors/errors.js';
import { schedulerOf } from '../pool/worker-pool.js';
import { Cache } from '../store/cache.js';
import {
  allIndices,
  type Elements,
  type Entry,
  eachOf,
  filterIndices,
  type Indices,
  type Location,
} from '../store/elements.js';
import { PendingWrites } from '../store/pending-writes.js';
import { setAside, sizeOfValue } from '../store/snapshot.js';
import type { ReadOptions, WriteOptions } from '../store/store.js';

/** The methods that a subclass may supply. */
interface Hooks {
  readElement(index: number): unknown;
  hasElement?(index: number): boolean;
  writeElement?(index: number, value: unknown, options?: Pick<WriteOptions, 'transfer' | 'cache'>): unknown;
  deleteElement?(index: number): unknown;
}

/** The name of one of them. */
export type Hook = keyof Hooks;

/** A hook may open a file or a connection, so only this many run at once on one array. */
const PARALLEL_HOOKS = 32;

/** The elements of an array whose class supplies hooks. Its calls share the order of the array beneath it, if any. */
export class HookedElements implements Elements {
  readonly gates: readonly Gate[];
  readonly location: Location | undefined;
  readonly #array: Hooks & { length: number };
  readonly #backing: Elements | undefined;
  readonly #isOwn: (hook: Hook) => boolean;
  readonly #order: Order;
  readonly #pending = new PendingWrites();
  readonly #permits = new Semaphore(PARALLEL_HOOKS);
  /** The calls that are running one of this array's hooks. */
  readonly #running = new Set<Call>();
  readonly #cache: Cache;
  #cachedAt = 0;

  /**
   * @param backing What the hooks that the array does not override lead to.
   * @param isOwn Whether the array supplies a hook itself.
   */
  constructor(
    array: Hooks & { length: number },
    backing: Elements | undefined,
    isOwn: (hook: Hook) => boolean,
  ) {
    this.location = backing?.location;
    this.#cache = new Cache(schedulerOf(undefined, this.location?.store));
    this.gates = [new Gate('The array', async () => this.#cache.clear()), ...(backing?.gates ?? [])];
    this.#array = array;
    this.#backing = backing;
    this.#isOwn = isOwn;
    this.#order = backing?.claimAll('read')[0].order ?? new Order();
  }

  get length(): number {
    return this.#array.length;
  }

  get hasReadHooks(): boolean {
    return this.#changesReading || this.#backing?.hasReadHooks !== false;
  }

  /** Whether the array beneath it would answer every read and every `has` as this one does. */
  get readsThrough(): boolean {
    return !this.#changesReading && this.#pending.isEmpty && !this.gates[0].isClosed;
  }

  isDirect(access: Access): boolean {
    const isChanged = access === 'read' ? this.#changesReading : this.#isOwn('writeElement');
    return !isChanged && this.#backing?.isDirect(access) === true;
  }

  claim(access: Access, index: number): Claim {
    return this.#backing?.claim(access, index) ?? { order: this.#order, access, key: index };
  }

  /** A hook may use any element, so all stay claimed to the end. */
  claimAll(access: Access): Claim[] {
    return this.#backing?.claimAll(access) ?? [{ order: this.#order, access }];
  }

  has(index: number, settled = false): boolean {
    const pending = settled ? undefined : this.#pending.outcome(index);
    if (pending !== undefined) return pending;
    if (this.#isOwn('hasElement')) return Boolean(this.#array.hasElement?.(index));
    return this.#backing?.has(index, settled) ?? true;
  }

  assigned(settled = false): Indices {
    const all = allIndices(this.length);
    if (this.#isOwn('hasElement')) return filterIndices(all, (index) => this.has(index, settled));
    const known = this.#backing?.assigned(settled);
    if (!known || settled || this.#pending.isEmpty) return known ?? all;
    return Float64Array.from(this.#pending.applyTo(eachOf(known))).sort();
  }

  count(): number {
    return this.assigned().length;
  }

  mostAssigned(): number {
    const isKnown = this.#backing && !this.#isOwn('hasElement') && this.#pending.isEmpty;
    return isKnown ? this.#backing.mostAssigned() : this.length;
  }

  memoryOf(index: number): number {
    return this.#backing?.memoryOf(index) ?? 0;
  }

  read(index: number, options: ReadOptions = {}): Promise<unknown> {
    if (this.#backing && !this.#changesReading) return this.#backing.read(index, options);
    // A read that is shared with a later call could be waiting for the very write whose hook is asking.
    const isCached = options.cached && (this.#pending.isEmpty || !this.#isInHook);
    const known =
      isCached &&
      this.#order.isFree(this.claim('read', index).key, 'read') &&
      this.#freshCache.find(index, options.ahead);
    if (known) return known;
    return this.#runHook('read', index, options.signal, () => {
      if (!isCached) return this.#readNow(index);
      const load = async (): Promise<{ value: unknown; bytes: number }> => {
        const value = await this.#readNow(index);
        return { value, bytes: sizeOfValue(value) };
      };
      return this.#freshCache.get(index, load, options.ahead);
    });
  }

  assertWritable(hook: Hook = 'writeElement'): void {
    if (this.#isOwn(hook)) return;
    if (!this.#backing)
      throw failure('ERR_READ_ONLY', `${this.#name} is read-only: it does not implement ${hook}().`);
    this.#backing.assertWritable();
  }

  write(entries: readonly Entry[], options: WriteOptions): Promise<void>[] {
    this.assertWritable();
    if (!this.#isOwn('writeElement')) return (this.#backing as Elements).write(entries, options);
    const { transfer, cache, signal } = options;
    return entries.map(([index, given]) => {
      let current = (): unknown => given;
      let hasBegun = false;
      const done = this.#change(index, true, signal, () => {
        hasBegun = true;
        return this.#array.writeElement?.(index, current(), cache ? { transfer, cache } : { transfer });
      });
      // The write has to wait, and the caller may change the value meanwhile.
      if (!hasBegun) current = setAside(index, given, this.location?.store.codec, transfer);
      return untilAborted(done, signal);
    });
  }

  remove(index: number): Promise<void> {
    this.assertWritable('deleteElement');
    return this.#change(index, false, undefined, () => this.#array.deleteElement?.(index));
  }

  get #changesReading(): boolean {
    return this.#isOwn('readElement') || this.#isOwn('hasElement');
  }

  get #name(): string {
    return printable(this.#array.constructor.name || 'This ElementArray');
  }

  get #isInHook(): boolean {
    let call = Call.current;
    while (call && !this.#running.has(call)) call = call.parent;
    return call !== undefined;
  }

  /** A hook may read any element, so any write makes every cached value suspect. */
  get #freshCache(): Cache {
    if (this.#cachedAt !== this.#order.writeEvents) this.#cache.clear();
    this.#cachedAt = this.#order.writeEvents;
    return this.#cache;
  }

  #readNow(index: number): unknown {
    if (typeof this.#array.readElement !== 'function') {
      throw failure('ERR_INVALID_ARGUMENT', `${this.#name} must implement readElement(index).`);
    }
    if (this.#isOwn('hasElement') && !this.#array.hasElement?.(index)) throw unassigned(index);
    return this.#array.readElement(index);
  }

  async #change(
    index: number,
    present: boolean,
    signal: AbortSignal | undefined,
    hook: () => unknown,
  ): Promise<void> {
    this.#pending.begin(index, present);
    await this.#runHook('write', index, signal, hook).finally(() => this.#pending.end(index));
  }

  /** Runs a hook in its turn. The calls that it makes are part of this one, so they never queue behind it. */
  #runHook(
    access: Access,
    index: number,
    signal: AbortSignal | undefined,
    hook: () => unknown,
  ): Promise<unknown> {
    let hasPermit = !this.#isInHook;
    const returnPermit = (): void => {
      if (hasPermit) this.#permits.release();
      hasPermit = false;
    };
    return Call.run({ gates: this.gates, claims: [this.claim(access, index)], signal }, async (call) => {
      const waiting = hasPermit && this.#permits.acquire();
      if (waiting) await waiting;
      // The call that it has to wait for may need the permit.
      call.onWait = returnPermit;
      this.#running.add(call);
      try {
        signal?.throwIfAborted();
        return await call.enterUserCode(hook);
      } finally {
        this.#running.delete(call);
        returnPermit();
      }
    });
  }
}
