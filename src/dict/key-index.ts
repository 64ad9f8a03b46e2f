import { Queue } from '../async/queue.js';
import { messageOf, warn } from '../errors/errors.js';
import type { IndexLog } from '../folder/index-log.js';
import { LargeMap } from '../memory/large-map.js';
import { damagedFile } from '../storage/small-files.js';
import type { Ledger } from '../store/store.js';
import { fromRecord, toRecord } from './key-records.js';
import {
  applyChange,
  type Branch,
  type Change,
  cloneNode,
  collectSlots,
  emptyTree,
  type Key,
} from './key-tree.js';

/** The log is rewritten when its changes outnumber the snapshot by this many, which keeps the cost per call flat. */
const SPARE_RECORDS = 1000;

/** Stands for every key. */
const ALL = Symbol('all keys');

/** A change that waits for its files, or a look at the tree that waits for the changes before it. */
interface Step {
  scope: Key | typeof ALL;
  change?: Change;
  ready: Promise<unknown>;
  isReady: boolean;
  succeed(unused: number[]): void;
  fail(error: unknown): void;
}

/**
 * Which slot each key has. A change is committed in one log record after its files are written, so it is
 * all or nothing, and changes are committed in call order, which is also the order of the keys.
 */
export class KeyIndex implements Ledger {
  readonly #log: IndexLog | undefined;
  readonly #steps = new Queue<Step>();
  readonly #busy = new Map<Step['scope'], number>();
  /** The steps being committed, which have left the queue. */
  #committing: Step[] = [];
  #committed = emptyTree();
  #visible: Branch | undefined;
  #nextSlot = 0;
  #snapshotSlots = 0;
  #isDraining = false;

  constructor(log: IndexLog | undefined) {
    this.#log = log;
  }

  /** The keys as they will be if every pending change succeeds. */
  get visible(): Branch {
    if (!this.#visible) {
      this.#visible = cloneNode(this.#committed);
      for (const { change } of [...this.#committing, ...this.#steps.toArray()]) {
        if (change) applyChange(this.#visible, change);
      }
    }
    return this.#visible;
  }

  /** Walks the visible top-level keys as a Map's iterator does: it meets keys added on the way, and not deleted ones. */
  *liveKeys(): Generator<Key, undefined> {
    const seen = new LargeMap<Key, true>();
    // A failed change replaces the visible tree. The walk then goes on in the new one.
    for (let root: Branch | undefined; root !== this.visible; ) {
      const isResumed = root !== undefined;
      root = this.visible;
      for (const key of root.children.keys()) {
        if (isResumed && seen.has(key)) continue;
        seen.set(key, true);
        yield key;
        if (root !== this.visible) break;
      }
    }
  }

  /** A slot that was never used. A reader in another process can then never get one key's value for another. */
  allocate(count = 1): number {
    this.#nextSlot += count;
    return this.#nextSlot - count;
  }

  /** Whether nothing is queued for a top-level key or, with none given, for any. */
  isSettled(key?: Key): boolean {
    return key === undefined ? this.#busy.size === 0 : !this.#busy.has(key) && !this.#busy.has(ALL);
  }

  /** Starts `look` once the earlier changes to that key have been committed or have failed. */
  inTurn<T>(key: Key | undefined, look: (root: Branch) => Promise<T>): Promise<T> {
    if (this.isSettled(key)) return look(this.#committed);
    return new Promise((resolve, fail) => {
      const succeed = (): void => resolve((async () => look(this.#committed))());
      this.#enqueue({ scope: key ?? ALL, ready: Promise.resolve(), isReady: true, succeed, fail });
    });
  }

  /** Commits a change once `written` resolves, and gives the slots that are no longer used. */
  commit(change: Change, written: Promise<unknown> = Promise.resolve()): Promise<number[]> {
    if (this.#visible) applyChange(this.#visible, change);
    return new Promise((succeed, fail) => {
      const step: Step = {
        scope: change.path[0] ?? ALL,
        change,
        ready: written,
        isReady: false,
        succeed,
        fail,
      };
      written.then(
        () => Object.assign(step, { isReady: true }),
        () => {},
      );
      this.#enqueue(step);
    });
  }

  /** Replays the log, and returns the slots in use. */
  async load(): Promise<number[]> {
    const log = this.#log as IndexLog;
    const root = emptyTree();
    const records = await log.read();
    try {
      for (const record of records) {
        const { nextSlot } = record as { nextSlot?: unknown };
        const change = Number.isSafeInteger(nextSlot) ? undefined : fromRecord(record);
        if (change) applyChange(root, change);
        const ends = change ? collectSlots(change.node).map((slot) => slot + 1) : [nextSlot as number];
        for (const end of ends) this.#nextSlot = Math.max(this.#nextSlot, end);
      }
    } catch {
      throw damagedFile(log.path, 'a record is malformed');
    }
    const slots = collectSlots(root);
    if (new Set(slots).size < slots.length) throw damagedFile(log.path, 'two keys share a file');
    this.#committed = root;
    this.#visible = undefined;
    return slots;
  }

  /** Rewrites the log as one record per key. */
  async snapshot(): Promise<void> {
    const records = Array.from(this.#committed.children, ([key, node]) => toRecord({ path: [key], node }));
    this.#snapshotSlots = collectSlots(this.#committed).length;
    await this.#log?.rewrite([{ nextSlot: this.#nextSlot }, ...records]);
  }

  /** The files of a failed change must stay for as long as its record may. */
  async willRemove(): Promise<void> {
    await this.#log?.settle();
  }

  async checkpoint(): Promise<void> {
    if (!this.#log?.appended) return;
    await this.snapshot().catch((error: unknown) => {
      warn(
        'INDEX_LOG_STALE',
        `Every key is stored, but their log could not be compacted: ${messageOf(error)}`,
      );
    });
  }

  #enqueue(step: Step): void {
    this.#busy.set(step.scope, (this.#busy.get(step.scope) ?? 0) + 1);
    this.#steps.push(step);
    if (!this.#isDraining) void this.#drain();
  }

  #leave({ scope }: Step): void {
    const count = (this.#busy.get(scope) as number) - 1;
    if (count > 0) this.#busy.set(scope, count);
    else this.#busy.delete(scope);
  }

  async #drain(): Promise<void> {
    this.#isDraining = true;
    for (let head = this.#steps.first; head; head = this.#steps.first) {
      try {
        await head.ready;
        this.#committing = [this.#steps.shift()];
        // The changes behind it whose files are ready too share one write to the log.
        while (head.change && this.#steps.first?.change && this.#steps.first.isReady) {
          this.#committing.push(this.#steps.shift());
        }
        if (head.change && this.#log) await this.#append(this.#log);
      } catch (error) {
        if (this.#committing.length === 0) this.#committing = [this.#steps.shift()];
        this.#visible = undefined;
        for (const step of this.#committing.splice(0)) {
          this.#leave(step);
          step.fail(error);
        }
      }
      for (const step of this.#committing.splice(0)) {
        this.#leave(step);
        step.succeed(step.change ? applyChange(this.#committed, step.change) : []);
      }
    }
    this.#isDraining = false;
  }

  async #append(log: IndexLog): Promise<void> {
    if (log.appended > this.#snapshotSlots + SPARE_RECORDS) await this.snapshot();
    await log.append(this.#committing.map(({ change }) => toRecord(change as Change)));
  }
}
