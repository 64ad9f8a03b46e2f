import { AsyncLocalStorage } from 'node:async_hooks';
import { Gate } from '../async/gate.js';
import { Semaphore } from '../async/semaphore.js';
import { failure, printable, unassigned } from '../errors/errors.js';
import { Cache } from '../store/cache.js';
import {
  allIndices,
  type Elements,
  eachOf,
  engineFor,
  filterIndices,
  type Indices,
  type Location,
} from '../store/elements.js';
import { type Access, Ordering } from '../store/ordering.js';
import { PendingWrites } from '../store/pending-writes.js';
import type { WriteOptions } from '../store/store.js';
import type { AnyArray } from './options.js';
import { setAside, sizeOfValue } from './snapshot.js';

/** The methods that a subclass may supply. */
export type Hook = 'readElement' | 'hasElement' | 'writeElement' | 'deleteElement';

/** A hook may open a file or a connection, so only this many run at once on one array. */
const PARALLEL_HOOKS = 32;

/** The hook calls within which the current code runs, innermost first. */
interface Frame {
  owner: HookedElements;
  index: number;
  isActive: boolean;
  outer: Frame | undefined;
}

const frames = new AsyncLocalStorage<Frame>();
let activeFrames = 0;

/** The elements of an array whose class supplies hooks. It gives them the ordering and cache of a store. */
export class HookedElements implements Elements {
  readonly length: number;
  readonly gates: readonly Gate[];
  readonly location: Location | undefined;
  readonly #array: AnyArray;
  readonly #backing: Elements | undefined;
  readonly #isOwn: (hook: Hook) => boolean;
  readonly #ordering = new Ordering();
  readonly #pending = new PendingWrites();
  readonly #slots = new Semaphore(PARALLEL_HOOKS);
  readonly #cache: Cache;
  /** The indices whose latest read for the cache is still waiting for its turn. */
  readonly #unbegun = new Map<number, object>();
  #writes = 0;
  #cachedRevision = 0;
  #isClosing = false;

  /**
   * @param backing What the hooks that the array does not override lead to.
   * @param isOwn Whether the array supplies a hook itself.
   */
  constructor(array: AnyArray, backing: Elements | undefined, isOwn: (hook: Hook) => boolean) {
    this.length = array.length;
    this.location = backing?.location;
    this.#cache = new Cache(engineFor(this));
    this.gates = [new Gate('The array', async () => this.#cache.clear()), ...(backing?.gates ?? [])];
    this.#array = array;
    this.#backing = backing;
    this.#isOwn = isOwn;
  }

  /** Whether reading the backing gives the same as reading through the hooks. */
  get readsThrough(): boolean {
    return (
      !this.#isOwn('readElement') && !this.#isOwn('hasElement') && this.#pending.isEmpty && !this.#isClosing
    );
  }

  /** Waits for the calls in progress. The backing is still open for their hooks, and is the caller's to close. */
  close(): Promise<void> {
    this.#isClosing = true;
    return this.gates[0].close();
  }

  /** Writes never are: they must take their turn with the hook calls, which a worker knows nothing of. */
  isDirect(access: Access): boolean {
    return access === 'read' && this.readsThrough && this.#backing?.isDirect(access) === true;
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

  read(index: number, signal?: AbortSignal): Promise<unknown> {
    return this.#call(index, 'read', signal, () => this.#readNow(index));
  }

  readCached(index: number): Promise<unknown> {
    if (this.#backing && this.readsThrough) return this.#backing.readCached(index);
    // A hook may read any element of the backing, so any write makes every value suspect.
    if (this.#cachedRevision !== this.revision()) this.#cache.clear();
    this.#cachedRevision = this.revision();
    if (this.#activeFrames().length > 0) {
      // A hook reads out of turn, so what it gets is no answer for a call that follows a pending write.
      if (!this.#pending.isEmpty) return this.read(index);
      // Nor can it share a read that has yet to begin, which may be waiting for this very hook.
      if (this.#unbegun.has(index)) this.#cache.invalidate(index);
    }
    return this.#cache.get(index, () => this.#readForCache(index));
  }

  assertWritable(hook: Hook = 'writeElement'): void {
    if (this.#isOwn(hook)) return;
    if (this.#backing) {
      this.#backing.assertWritable();
      return;
    }
    throw failure('ERR_READ_ONLY', `${this.#name} is read-only: it does not implement ${hook}().`);
  }

  write(entries: readonly (readonly [number, unknown])[], options: WriteOptions): Promise<void>[] {
    this.assertWritable();
    const { transfer, signal, isConverted } = options;
    if (this.#passesWrites(entries)) return (this.#backing as Elements).write(entries, options);
    return entries.map(([index, given]) => {
      let current = (): unknown => given;
      let hasBegun = false;
      const done = this.#change(index, true, signal, () => {
        hasBegun = true;
        const value = current();
        if (this.#isOwn('writeElement')) return this.#array.writeElement?.(index, value, { transfer });
        return this.#backing?.write([[index, value]], { transfer, isConverted })[0];
      });
      // The write has to wait, and the caller may change the value meanwhile.
      if (!hasBegun) current = setAside(index, given, this.location?.store.codec, transfer);
      return done;
    });
  }

  remove(index: number): Promise<void> {
    this.assertWritable('deleteElement');
    return this.#change(index, false, undefined, () => this.#array.deleteElement?.(index));
  }

  revision(): number {
    return this.#writes + (this.#backing?.revision() ?? 0);
  }

  changedSince(_index: number, revision: number): boolean {
    return this.revision() !== revision;
  }

  get #name(): string {
    return printable(this.#array.constructor.name || 'This ElementArray');
  }

  #readNow(index: number): unknown {
    if (typeof this.#array.readElement !== 'function') {
      throw failure('ERR_INVALID_ARGUMENT', `${this.#name} must implement readElement(index).`);
    }
    if (this.#isOwn('hasElement') && !this.#array.hasElement?.(index)) throw unassigned(index);
    return this.#array.readElement(index);
  }

  async #readForCache(index: number): Promise<{ value: unknown; bytes: number }> {
    const token = {};
    this.#unbegun.set(index, token);
    const value = await this.#call(index, 'read', undefined, () => {
      if (this.#unbegun.get(index) === token) this.#unbegun.delete(index);
      return this.#readNow(index);
    });
    return { value, bytes: sizeOfValue(value) };
  }

  /** This array's hook calls within which the current code runs. */
  #activeFrames(): Frame[] {
    const own: Frame[] = [];
    for (let frame = frames.getStore(); frame; frame = frame.outer) {
      if (frame.isActive && frame.owner === this) own.push(frame);
    }
    return own;
  }

  /** With no hook of its own and no earlier call to wait for, a write keeps all the backing's guarantees. */
  #passesWrites(entries: readonly (readonly [number, unknown])[]): boolean {
    return !this.#isOwn('writeElement') && entries.every(([index]) => !this.#ordering.isBusy(index));
  }

  async #change(
    index: number,
    present: boolean,
    signal: AbortSignal | undefined,
    hook: () => unknown,
  ): Promise<void> {
    this.#writes++;
    this.#pending.begin(index, present);
    try {
      await this.#call(index, 'write', signal, hook);
    } finally {
      this.#pending.end(index);
      // The hook may have changed what other elements read as, since the call.
      this.#writes++;
    }
  }

  /** Runs a hook in its turn. A call that a hook makes on its own array must not queue behind that hook. */
  #call(
    index: number,
    access: Access,
    signal: AbortSignal | undefined,
    hook: () => unknown,
  ): Promise<unknown> {
    const outer = frames.getStore();
    const own = this.#activeFrames();
    const isNested = own.length > 0;
    const hasTurn = own.some((frame) => frame.index === index);
    const run = async (): Promise<unknown> => {
      const waiting = isNested ? undefined : this.#slots.acquire();
      if (waiting) await waiting;
      const frame: Frame = { owner: this, index, isActive: true, outer: outer?.isActive ? outer : undefined };
      activeFrames++;
      try {
        signal?.throwIfAborted();
        return await frames.run(frame, hook);
      } finally {
        frame.isActive = false;
        // Before Node 24, an enabled AsyncLocalStorage slows every promise in the process.
        if (--activeFrames === 0) frames.disable();
        if (!isNested) this.#slots.release();
      }
    };
    return hasTurn || (isNested && access === 'read') ? run() : this.#ordering.run(index, access, run);
  }
}
