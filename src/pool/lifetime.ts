import { failure } from '../protocol/errors.js';

const ENTERED = Symbol('entered');

/** Goes into the options of a later step of a call, and lists the lifetimes that wait for that call already. */
export interface Entered {
  [ENTERED]?: readonly Lifetime[];
}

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

  /** The same as {@link guard}, for a call whose later steps are calls too. A waiting `close()` lets those pass. */
  static guardSteps<T>(lifetimes: readonly Lifetime[], work: (entered: Entered) => Promise<T>): Promise<T> {
    return Lifetime.guard(lifetimes, () => work({ [ENTERED]: lifetimes }));
  }

  /** Those of the lifetimes that a call with these options has yet to enter. */
  static notEntered(lifetimes: readonly Lifetime[], options: object): Lifetime[] {
    return lifetimes.filter((lifetime) => !(options as Entered)[ENTERED]?.includes(lifetime));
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
