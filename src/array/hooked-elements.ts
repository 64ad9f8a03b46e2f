import { untilAborted } from '../async/abort.js';
import { Call } from '../async/call.js';
import { Gate } from '../async/gate.js';
import { type Access, type Claim, Order, watch } from '../async/order.js';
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
const PARALLEL_HOOKS = 28;

/** And this many more for `prefetch`, so that it never keeps a caller's read waiting. */
const PREFETCHING_HOOKS = 4;

/** The elements of an array whose class supplies hooks. It orders the calls on them, and caches what they read. */
export class HookedElements implements Elements {
  readonly gates: readonly Gate[];
  readonly location: Location | undefined;
  readonly #array: Hooks & { length: number };
  readonly #backing: Elements | undefined;
  readonly #isOwn: (hook: Hook) => boolean;
  readonly #order = new Order();
  readonly #pending = new PendingWrites();
  readonly #permits = new Semaphore(PARALLEL_HOOKS);
  readonly #prefetchPermits = new Semaphore(PREFETCHING_HOOKS);
  /** The calls that are running one of this array's hooks, each with its index. */
  readonly #running = new Map<Call, number>();
  readonly #cache: Cache;
  #isCacheStale = (): boolean => true;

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
    const isChanged =
      !this.#pending.isEmpty || (access === 'read' ? this.#changesReading : this.#isOwn('writeElement'));
    return !isChanged && this.#backing?.isDirect(access) === true;
  }

  claim(access: Access, index: number): Claim[] {
    return [{ order: this.#order, access, key: index }, ...(this.#backing?.claim(access, index) ?? [])];
  }

  /**
   * A hook may use any element, so all stay claimed to the end. Those beneath are left unclaimed where a write hook
   * is to run: one that goes through a queue or a timer can't be told from a later call, and would wait for ever.
   */
  claimAll(access: Access): Claim[] {
    const runsWriteHooks = !this.#pending.isEmpty || (access === 'write' && this.#isOwn('writeElement'));
    return [{ order: this.#order, access }, ...((!runsWriteHooks && this.#backing?.claimAll(access)) || [])];
  }

  /** Runs what a hook reaches through `super`, as part of that hook's call even if it comes through a queue. */
  forHook<T>(index: number, step: () => T): T {
    if (this.#running.get(this.#hookCall as Call) === index) return step();
    for (const [call, running] of this.#running) if (running === index) return call.enter(step);
    return step();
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
    const { cached, ahead, signal } = options;
    const isFree = this.#order.isFree(index, 'read');
    const permits = cached && ahead ? this.#prefetchPermits : this.#permits;
    if (!this.#changesReading && this.#backing) {
      const read = (): Promise<unknown> => (this.#backing as Elements).read(index, options);
      return isFree ? read() : this.#runHook('read', index, signal, read);
    }
    // A read that is shared with a later call could be waiting for the very write whose hook is asking.
    const isCached = cached && (this.#pending.isEmpty || !this.#hookCall);
    const known = isCached && isFree && this.#freshCache.find(index, ahead);
    if (known) return known;
    const load = async (): Promise<{ value: unknown; bytes: number }> => {
      const value = await this.#readNow(index);
      return { value, bytes: sizeOfValue(value) };
    };
    const hook = (): unknown => (isCached ? this.#freshCache.get(index, load, ahead) : this.#readNow(index));
    return this.#runHook('read', index, signal, hook, permits);
  }

  assertWritable(hook: Hook = 'writeElement'): void {
    if (this.#isOwn(hook)) return;
    if (!this.#backing)
      throw failure('ERR_READ_ONLY', `${this.#name} is read-only: it does not implement ${hook}().`);
    this.#backing.assertWritable();
  }

  write(entries: readonly Entry[], options: WriteOptions): Promise<void>[] {
    this.assertWritable();
    const backing = this.#isOwn('writeElement') ? undefined : this.#backing;
    // With no earlier call to wait for, a write keeps all the guarantees of the array beneath.
    if (backing && entries.every(([index]) => this.#order.isFree(index, 'write')))
      return backing.write(entries, options);
    const { transfer, cache, signal } = options;
    return entries.map(([index, given]) => {
      let current = (): unknown => given;
      let hasBegun = false;
      const done = this.#change(index, true, signal, () => {
        hasBegun = true;
        if (backing) return backing.write([[index, current()]], { ...options, onCaptured: undefined })[0];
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

  /** The call of the hook, if any, within which the current code runs. */
  get #hookCall(): Call | undefined {
    let call = Call.current;
    while (call && !this.#running.has(call)) call = call.parent;
    return call;
  }

  /** A hook may read any element, so any write makes every cached value suspect. */
  get #freshCache(): Cache {
    if (this.#isCacheStale()) {
      this.#cache.clear();
      this.#isCacheStale = watch([
        { order: this.#order, access: 'read' },
        ...(this.#backing?.claimAll('read') ?? []),
      ]);
    }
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
    permits = this.#permits,
  ): Promise<unknown> {
    let hasPermit = !this.#hookCall;
    const returnPermit = (): void => {
      if (hasPermit) permits.release();
      hasPermit = false;
    };
    return Call.run(
      { gates: this.gates, claims: [{ order: this.#order, access, key: index }], signal },
      async (call) => {
        const waiting = hasPermit && permits.acquire();
        if (waiting) await waiting;
        // The call that it has to wait for may need the permit.
        call.onWait = returnPermit;
        this.#running.set(call, index);
        try {
          signal?.throwIfAborted();
          return await call.enterUserCode(hook);
        } finally {
          this.#running.delete(call);
          returnPermit();
        }
      },
    );
  }
}
