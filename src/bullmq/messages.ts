import { readFileSync } from 'node:fs';
import { Deserializer, Serializer } from 'node:v8';
import { failure } from '../errors/errors.js';
import type { StoreRef } from '../messages/job.js';
import type { Computed } from '../messages/tasks.js';
import { workerUrl } from '../messages/worker-url.js';

/** This release. A caller and a worker must have the same one, so nothing else here needs to stay stable. */
export const VERSION: string = JSON.parse(readFileSync(workerUrl('../../package.json'), 'utf8')).version;

/** What is the same for all the jobs of a call. Redis holds it once. */
export interface CallSetup {
  /** The serialised description, in base64. Absent if it lies in the scratch store. */
  spec?: string;
  /** A temporary store in the shared folder, for what must not pass through Redis. */
  scratch?: StoreRef;
  /** The most jobs that one worker may compute at once, which keeps a tensor's run within its memory. */
  tasksPerWorker?: number;
}

/** Whole numbers, as the start, the step and the count of each run. */
export type Ranges = [start: number, step: number, count: number][];

/** The elements of a job, column by column. */
export interface ItemRanges {
  indices: Ranges;
  /** The slots to read, for each source. */
  operands: Ranges[];
  /** The slots to write. */
  targets?: Ranges;
  /** A dictionary's keys, serialised, in base64. */
  keys?: string;
}

/** The data of a BullMQ job. */
export interface JobData {
  version: string;
  call: string;
  items: ItemRanges;
  /** How often a worker asks whether the job is still wanted. */
  checkMilliseconds: number;
}

/** How an attempt ended. */
export interface Answer {
  computed: Computed;
  /** The size of the scratch file that holds its `results` and `reduced`, if they are not here. */
  scratchBytes?: number;
}

/** What a worker tells the caller: that an attempt begins and then, with `answer`, that it has ended. */
export interface Notice {
  job: string;
  /** Names the attempt's files. No two attempts share one. */
  token: string;
  /** A serialised {@link Answer}, in base64. */
  answer?: string;
  /** With an answer, the slots of its work files, for a caller that no longer knows the job. */
  targets?: Ranges;
}

/** Structured cloning, as between threads. `v8.serialize` would part views that share a buffer. */
export function serialize(value: unknown): Buffer {
  const serializer = Object.assign(new Serializer(), {
    _getSharedArrayBufferId(): never {
      const message = "Shared memory in args can't reach another machine. Pass a copy in an ordinary buffer.";
      throw failure('ERR_UNSUPPORTED_VALUE', message);
    },
  });
  serializer.writeHeader();
  serializer.writeValue(value);
  return serializer.releaseBuffer();
}

/** The reverse of {@link serialize}, from bytes or from base64. */
export function deserialize<T>(data: Uint8Array | string): T {
  try {
    const deserializer = new Deserializer(typeof data === 'string' ? Buffer.from(data, 'base64') : data);
    deserializer.readHeader();
    return deserializer.readValue();
  } catch (cause) {
    const message = `Node ${process.version} can't decode what the other machine sent. Run the same major version of Node on both.`;
    throw failure('ERR_CLUSTER', message, { cause });
  }
}
