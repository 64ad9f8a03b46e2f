/** Reads of one element may overlap each other, but never a write. */
export type Access = 'read' | 'write';

/** A claim on many elements at once, in its place among the calls. */
export interface Hold {
  /** Resolves when every earlier call that conflicts with it has finished. */
  granted: Promise<void>;
  /** Lets later calls go on. */
  release(): void;
}

/** One call's place in the order. */
class Turn {
  #blockers = 0;
  #followers: Turn[] | undefined;
  #wake: (() => void) | undefined;

  follow(earlier: Turn | undefined): void {
    if (!earlier) return;
    earlier.#followers ??= [];
    earlier.#followers.push(this);
    this.#blockers++;
  }

  /** A promise, if there is anything to wait for. */
  wait(): Promise<void> | undefined {
    if (this.#blockers === 0) return undefined;
    return new Promise((wake) => {
      this.#wake = wake;
    });
  }

  finish(): void {
    for (const follower of this.#followers ?? []) if (--follower.#blockers === 0) follower.#wake?.();
  }
}

/** The last write to an element, if it is pending, and the pending reads called since. */
interface Lane {
  write?: Turn;
  reads?: Set<Turn>;
}

/** Makes calls on one element take effect in call order, while calls on different ones overlap. */
export class Ordering {
  readonly #lanes = new Map<number, Lane>();
  readonly #holds = new Map<Turn, { access: Access; covers: (key: number) => boolean }>();

  /** Whether any call on an element is unfinished. */
  isBusy(key: number): boolean {
    return this.#lanes.has(key);
  }

  /** Runs `work` in its turn: during this call, if nothing is in the way. */
  async run<T>(key: number, access: Access, work: () => T | Promise<T>): Promise<T> {
    const turn = new Turn();
    const lane = this.#lanes.get(key) ?? {};
    this.#lanes.set(key, lane);
    followLane(turn, access, lane);
    for (const [holder, hold] of this.#holds) {
      if (conflict(access, hold.access) && hold.covers(key)) turn.follow(holder);
    }
    if (access === 'write') {
      lane.write = turn;
      lane.reads = undefined;
    } else {
      lane.reads ??= new Set();
      lane.reads.add(turn);
    }
    try {
      const waiting = turn.wait();
      if (waiting) await waiting;
      return await work();
    } finally {
      if (lane.write === turn) lane.write = undefined;
      lane.reads?.delete(turn);
      if (!lane.write && !lane.reads?.size) this.#lanes.delete(key);
      turn.finish();
    }
  }

  /** Claims the elements for which `covers` is true at the time when a later call is made. */
  hold(access: Access, covers: (key: number) => boolean): Hold {
    const turn = new Turn();
    for (const lane of this.#lanes.values()) followLane(turn, access, lane);
    for (const [holder, hold] of this.#holds) if (conflict(access, hold.access)) turn.follow(holder);
    this.#holds.set(turn, { access, covers });
    const granted = turn.wait() ?? Promise.resolve();
    // Later calls count on this turn to stand for the earlier ones, so it can't end before it begins.
    const release = (): void => void granted.then(() => this.#holds.delete(turn) && turn.finish());
    return { granted, release };
  }
}

function conflict(a: Access, b: Access): boolean {
  return a === 'write' || b === 'write';
}

function followLane(turn: Turn, access: Access, lane: Lane): void {
  turn.follow(lane.write);
  if (access === 'write') for (const read of lane.reads ?? []) turn.follow(read);
}
