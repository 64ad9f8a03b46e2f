import { failure } from '../protocol/errors.js';

/** Counts the calls in progress on something that can be closed. Closing refuses new ones and waits for the rest. */
export class Lifetime {
  readonly #name: string;
  readonly #end: (() => Promise<void>) | undefined;
  #calls = 0;
  #onIdle: (() => void) | undefined;
  #closed: Promise<void> | undefined;

  /** @param end Runs once, when the last call has finished. */
  constructor(name: string, end?: () => Promise<void>) {
    this.#name = name;
    this.#end = end;
  }

  /** Throws `ERR_CLOSED` if any of these has been asked to close. */
  static assertOpen(lifetimes: readonly Lifetime[]): void {
    for (const lifetime of lifetimes) {
      if (lifetime.#closed)
        throw failure('ERR_CLOSED', `${lifetime.#name} is closed. Use it before close().`);
    }
  }

  /** Starts `work` at once, as a call that each of these waits for. Whatever it throws becomes a rejection. */
  static async guard<T>(lifetimes: readonly Lifetime[], work: () => T | Promise<T>): Promise<T> {
    Lifetime.assertOpen(lifetimes);
    for (const lifetime of lifetimes) lifetime.#calls++;
    try {
      return await work();
    } finally {
      for (const lifetime of lifetimes) if (--lifetime.#calls === 0) lifetime.#onIdle?.();
    }
  }

  /** Closes. Every call gives the same promise. */
  close(): Promise<void> {
    this.#closed ??= new Promise<void>((resolve) => {
      this.#onIdle = resolve;
      if (this.#calls === 0) resolve();
    }).then(this.#end);
    return this.#closed;
  }
}
