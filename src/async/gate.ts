import { failure } from '../errors/errors.js';

/** Counts the calls in progress on something that can be closed. Closing refuses new ones and waits for the rest. */
export class Gate {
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

  /** Whether it has been asked to close. */
  get isClosed(): boolean {
    return this.#closed !== undefined;
  }

  /** Throws `ERR_CLOSED` if it has. */
  assertOpen(): void {
    if (this.#closed) throw failure('ERR_CLOSED', `${this.#name} is closed. Use it before close().`);
  }

  /** Counts a call. */
  enter(): void {
    this.#calls++;
  }

  /** Notes that a call has finished. */
  leave(): void {
    if (--this.#calls === 0) this.#onIdle?.();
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
