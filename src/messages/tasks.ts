import type { MessagePort } from 'node:worker_threads';
import type { Packed } from '../values/packed.js';
import type { Plan, StoreRef } from './plan.js';
import type { SentError } from './sent-error.js';

/** The result of one item in a batch, where the others go on if it fails. */
export type Outcome<T> = { value: T } | { error: SentError };

/** One element file. */
export interface FileRef {
  store: StoreRef;
  slot: number;
  /**
   * Set for a write to an unassigned slot of a loose store. With no old value to protect and no crash to
   * survive, the file is written under its own name, which halves the cost of a small one.
   */
  inPlace?: boolean;
}

/** All that an element file's header says about its value. */
export interface Description {
  types: number[];
  lengths: number[];
  encoded: boolean;
}

/** A small operation on one element file. */
export type FileJob = FileRef &
  (
    | { action: 'read'; expectedSize?: number }
    | { action: 'write'; packed: Packed }
    /** Puts a finished work file in place. */
    | { action: 'commit' }
    | { action: 'remove' }
    /** Undoes whatever an interrupted write left, and reports the size of the file, or -1 for none. */
    | { action: 'recover' }
  );

/** What each {@link FileJob} gives back. A `size` is the file's, in bytes. */
export interface FileResults {
  /** `bytes` is the value's size in memory, which may be far more than that of a compressed file. */
  read: { packed: Packed; size: number; bytes: number };
  write: number;
  commit: number;
  remove: undefined;
  recover: number;
}

/** One element of a computation. */
export interface Item {
  index: number;
  /** What a kernel sees in place of the index. */
  key?: string | number;
  /** For each source, the slot to read or the value itself. */
  operands: (number | Packed)[];
  /** The slot to write. */
  target?: number;
  /** See {@link FileRef.inPlace}. */
  inPlace?: boolean;
}

/** What became of a task's items. */
export interface Computed {
  /** For each item that ran: the size of the file written, the result, or null if it gave nothing. */
  results: (number | Packed | null)[];
  /** The reduction of the task's results, in a plan that combines them. */
  reduced?: Packed;
  /** Why the next item did not finish. */
  error?: SentError;
  /** The element files read, and their bytes. */
  reads: number;
  bytesRead: number;
  /** The time spent on the items. */
  milliseconds: number;
}

/** Partial results to combine: one, or a pair of such trees with the first index of the right one. */
export type Partials = Packed | [left: Partials, right: Partials, index: number];

/** Each kind of task: what it is given, and what it gives back. */
export interface Tasks {
  files: { input: FileJob[]; output: Outcome<unknown>[] };
  /**
   * Writes the next run of a body to the work file. Each passes `written`, which only workers understand, on to the
   * next. The last one completes the file and reports its size.
   */
  slice: {
    input: FileRef & { description: Description; bytes: Uint8Array; written?: Uint8Array; last: boolean };
    output: { staging: ArrayBuffer; written?: Uint8Array; size: number };
  };
  /** Lists a store's element files. With `tidy`, it also removes work files. */
  scan: { input: { folder: string; tidy: boolean }; output: { slots: Float64Array; sizes: Float64Array } };
  /** `host` answers {@link HostRequest}s. */
  compute: { input: { items: Item[]; host?: MessagePort }; output: Computed };
  merge: { input: { partials: Partials; host?: MessagePort }; output: Computed };
}

/** A message to a worker. */
export interface Request<Kind extends keyof Tasks = keyof Tasks> {
  kind: Kind;
  input: Tasks[Kind]['input'];
  /** Replaces the thread's current plan, which `compute` and `merge` follow. */
  plan?: Plan;
  /** Memory for the worker to reuse. */
  spares: ArrayBuffer[];
  /** The bytes transferred with this message. */
  bytes: number;
}

/** A worker's answer. `spares` returns as much memory as came with the request and is not in the output. */
export type Reply<Output> = Outcome<Output> & { spares: ArrayBuffer[] };

/** A kernel's request for an element of an input that only the main thread can read. */
export interface HostRequest {
  id: number;
  /** The position of the stage, or -1 for the combining function. */
  stage: number;
  input: string;
  index: number;
}

/** The answer to a {@link HostRequest}. */
export type HostReply = Outcome<Packed> & { id: number };

/** Positions in the shared Float64Array through which a thread is watched and cancelled. */
export const CONTROL = { cancelled: 0, index: 1, length: 2 } as const;
