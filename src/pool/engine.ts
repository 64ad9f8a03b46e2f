import { Gate } from '../async/gate.js';
import { Dispatcher } from './dispatcher.js';
import { FileQueue } from './file-queue.js';
import { Stager } from './stager.js';

/** What a pool has done since it was made. */
export interface PoolStats {
  /** Element files read, by calls and by kernels. */
  reads: number;
  /** Element files written. */
  writes: number;
  /** The size of the files read. */
  bytesRead: number;
  /** The size of the files written. */
  bytesWritten: number;
  /** `getCached` calls that started no read. */
  cacheHits: number;
  /** `getCached` calls that started a read. */
  cacheMisses: number;
}

/** The working parts of a `WorkerPool`. */
export class Engine {
  readonly stats: PoolStats = {
    reads: 0,
    writes: 0,
    bytesRead: 0,
    bytesWritten: 0,
    cacheHits: 0,
    cacheMisses: 0,
  };
  readonly gate = new Gate('The worker pool', () => this.dispatcher.close());
  readonly threads: number;
  readonly cacheBytes: number;
  readonly maxInFlightBytes: number;
  readonly dispatcher: Dispatcher;
  readonly files: FileQueue;
  readonly stager: Stager;

  constructor(threads: number, cacheBytes: number, maxInFlightBytes: number) {
    this.threads = threads;
    this.cacheBytes = cacheBytes;
    this.maxInFlightBytes = maxInFlightBytes;
    this.dispatcher = new Dispatcher(threads, maxInFlightBytes);
    this.files = new FileQueue(this.dispatcher, threads, maxInFlightBytes);
    this.stager = new Stager(this.dispatcher, threads, maxInFlightBytes);
  }
}
