import { LargeMap } from '../memory/large-map.js';

/** Reads of one element may overlap each other, but never a write. */
export type Access = 'read' | 'write';

/** What a call reads or writes: one key, or every key for which `covers` is true, or with neither all keys. */
export interface Claim {
  order: Order;
  access: Access;
  key?: number | string;
  /** It may drop keys as the call goes on, and must not gain any. */
  covers?(key: never): boolean;
}

/** What an order needs to know of a call. */
export interface Claimant {
  /** Whether it is using what it claimed at this moment, so that not even an earlier call may. */
  readonly isUsing: boolean;
  /** Whether it comes before another call. Neither is part of the other. */
  precedes(other: this): boolean;
  /** Whether it was made on behalf of another call. */
  isPartOf(other: this): boolean;
}

/** Several times the longest read-ahead, so that a loop which writes as it reads loses none of it. */
const REMEMBERED_WRITES = 1024;

/** A claim in its place. The locks on one key form a list, earliest first. */
export class Lock {
  readonly claim: Claim;
  readonly owner: Claimant;
  previous: Lock | undefined;
  next: Lock | undefined;
  isReleased = false;
  #released: Promise<void> | undefined;
  #wake: (() => void) | undefined;

  constructor(claim: Claim, owner: Claimant) {
    this.claim = claim;
    this.owner = owner;
  }

  /** Resolves when it is released. */
  get released(): Promise<void> {
    this.#released ??= new Promise((wake) => {
      this.#wake = wake;
    });
    return this.#released;
  }

  /** Lets later calls go on. Calling it again is fine. */
  release(): void {
    if (this.isReleased) return;
    this.isReleased = true;
    this.claim.order.remove(this);
    this.#wake?.();
  }
}

/** The unfinished calls on one store's elements: a reader-writer lock for each key, granted in call order. */
export class Order {
  /** For each key, the last lock and how many of its locks write. */
  readonly #lists = new LargeMap<Claim['key'], { last: Lock | undefined; writes: number }>();
  /** The locks on many keys. */
  readonly #ranges = { read: new Set<Lock>(), write: new Set<Lock>() };
  /** The keys of the latest claims to write. Undefined stands for many keys. */
  readonly #written: Claim['key'][] = [];
  #revision = 0;
  #finishedWrites = 0;

  /** Grows whenever a write is called. */
  get revision(): number {
    return this.#revision;
  }

  /** Grows whenever a write is called, and again when it finishes. */
  get writeEvents(): number {
    return this.#revision + this.#finishedWrites;
  }

  /** Whether an unfinished call may write many keys. */
  get hasRangeWrite(): boolean {
    return this.#ranges.write.size > 0;
  }

  /** Whether a write that was called since that revision may concern a key. */
  changedSince(key: Claim['key'], revision: number): boolean {
    if (this.#revision - revision > REMEMBERED_WRITES) return true;
    for (let n = revision; n < this.#revision; n++) {
      const written = this.#written[n % REMEMBERED_WRITES];
      if (written === undefined || Object.is(written, key)) return true;
    }
    return false;
  }

  /** Whether a call on a key would find no other in its way. */
  isFree(key: Claim['key'], access: Access): boolean {
    const list = this.#lists.get(key);
    if (list && (access === 'write' || list.writes > 0)) return false;
    return !this.#rangesAgainst(access).some(({ claim }) => covers(claim, key));
  }

  /** Puts a claim in its owner's place. */
  add(claim: Claim, owner: Claimant): Lock {
    const lock = new Lock(claim, owner);
    const { key, access } = claim;
    if (access === 'write') this.#written[this.#revision++ % REMEMBERED_WRITES] = key;
    if (key === undefined) {
      this.#ranges[access].add(lock);
      return lock;
    }
    const list = this.#lists.get(key) ?? { last: undefined, writes: 0 };
    this.#lists.set(key, list);
    if (access === 'write') list.writes++;
    lock.previous = list.last;
    while (lock.previous && !owner.isPartOf(lock.previous.owner) && owner.precedes(lock.previous.owner)) {
      lock.next = lock.previous;
      lock.previous = lock.previous.previous;
    }
    if (lock.previous) lock.previous.next = lock;
    if (lock.next) lock.next.previous = lock;
    else list.last = lock;
    return lock;
  }

  /** Takes a lock out. {@link Lock.release} does so. */
  remove(lock: Lock): void {
    const { key, access } = lock.claim;
    if (access === 'write') this.#finishedWrites++;
    const list = key === undefined ? undefined : this.#lists.get(key);
    if (!list) {
      this.#ranges[access].delete(lock);
      return;
    }
    if (access === 'write') list.writes--;
    if (lock.previous) lock.previous.next = lock.next;
    if (lock.next) lock.next.previous = lock.previous;
    else list.last = lock.previous;
    if (!list.last) this.#lists.delete(key);
  }

  /** Adds to a list some of the locks that one must wait for, or none if there are none. */
  findBlockers(lock: Lock, found: Lock[]): void {
    const { claim } = lock;
    for (const range of this.#rangesAgainst(claim.access)) {
      if ((claim.key === undefined || covers(range.claim, claim.key)) && blocks(range, lock))
        found.push(range);
    }
    if (claim.key === undefined) {
      for (const [key, { last, writes }] of this.#lists) {
        if ((claim.access === 'write' || writes > 0) && covers(claim, key)) findFrom(last, lock, found);
      }
    } else if (claim.access === 'write' || this.#lists.get(claim.key)?.writes) {
      findFrom(lock.previous, lock, found);
      // A hook's call takes the place of the call that ran the hook, so a later one may have begun already.
      if (lock.next?.owner.isUsing) {
        for (let later: Lock | undefined = lock.next; later; later = later.next) {
          if (blocks(later, lock)) found.push(later);
        }
      }
    }
  }

  #rangesAgainst(access: Access): Lock[] {
    const { read, write } = this.#ranges;
    if (read.size + write.size === 0) return NO_LOCKS;
    return access === 'write' ? [...read, ...write] : [...write];
  }
}

const NO_LOCKS: Lock[] = [];

function covers(claim: Claim, key: Claim['key']): boolean {
  return claim.covers?.(key as never) ?? true;
}

/** Adds the nearest lock that is in the way, going back from `start`. */
function findFrom(start: Lock | undefined, lock: Lock, found: Lock[]): void {
  let other = start;
  while (other && !blocks(other, lock)) other = other.previous;
  if (other) found.push(other);
}

/** A call waits only for earlier ones, and for those that wait for nothing. So no two wait for each other. */
function blocks({ claim, owner: other }: Lock, { claim: { access }, owner }: Lock): boolean {
  if (claim.access === 'read' && access === 'read') return false;
  if (owner === other || owner.isPartOf(other) || other.isPartOf(owner)) return false;
  return other.isUsing || other.precedes(owner);
}
