import { Queue } from './queue.js';

/** Shares out an amount, first come first served. A request for more than all of it runs alone. */
export class Semaphore {
  readonly #capacity: number;
  readonly #waiting = new Queue<{ amount: number; admit: () => void }>();
  #used = 0;

  constructor(capacity: number) {
    this.#capacity = capacity;
  }

  /** Takes an amount. Returns a promise only if the caller has to wait. */
  acquire(amount = 1): Promise<void> | undefined {
    if (this.#waiting.size === 0 && this.#take(amount)) return undefined;
    return new Promise((admit) => this.#waiting.push({ amount, admit }));
  }

  /** Gives an amount back. */
  release(amount = 1): void {
    this.#used -= amount;
    while (this.#waiting.first && this.#take(this.#waiting.first.amount)) this.#waiting.shift().admit();
  }

  #take(amount: number): boolean {
    if (this.#used > 0 && this.#used + amount > this.#capacity) return false;
    this.#used += amount;
    return true;
  }
}
