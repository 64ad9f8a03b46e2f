import { MiB } from '../errors/limits.js';
import type { Scheduler } from './scheduler.js';

/** Small elements go many at a time, so that they travel in batches. */
const MOST_SMALL = 512;
const SMALL_BYTES = 16 * MiB;

/**
 * Back-pressure for a stream of reads, writes or tasks: how many may have been started and not yet taken.
 * That is enough for every thread, and more while they are small. It opens with each one that is taken, so a
 * short or failing run starts little.
 */
export class Window {
  count = 0;
  #bytes = 0;
  #taken = 0;
  readonly #scheduler: Scheduler;

  constructor(scheduler: Scheduler) {
    this.#scheduler = scheduler;
  }

  /** How many small ones it allows now. */
  get size(): number {
    return Math.min(MOST_SMALL, this.#scheduler.threads + this.#taken);
  }

  /**
   * Whether one more of this size may start.
   * @param least How many may, as long as they fit in the pool's budget.
   */
  hasRoom(bytes = 0, least = this.#scheduler.threads): boolean {
    if (this.count === 0) return true;
    if (this.#bytes + bytes > this.#scheduler.maxInFlightBytes) return false;
    return this.count < least || (this.count < this.size && this.#bytes + bytes <= SMALL_BYTES);
  }

  /** Counts one that has started, or with a count of 0 bytes that one has turned out to hold. */
  add(bytes: number, count = 1): void {
    this.count += count;
    this.#bytes += bytes;
  }

  /** Stops counting one. */
  remove(bytes: number): void {
    this.add(-bytes, -1);
  }

  /** Opens it by one. */
  grow(): void {
    this.#taken++;
  }

  /** Closes it to its first size, after work was wasted. */
  shrink(): void {
    this.#taken = 0;
  }
}
