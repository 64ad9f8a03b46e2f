import { failure } from '../errors/errors.js';

const ENTERED = Symbol('entered');

/** Goes into the options of a later step of a call, and lists the gates that wait for that call already. */
export interface Entered {
  [ENTERED]?: readonly Gate[];
}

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

  /** Throws `ERR_CLOSED` if any of these has been asked to close. */
  static assertOpen(gates: readonly Gate[]): void {
    for (const gate of gates) {
      if (gate.#closed) throw failure('ERR_CLOSED', `${gate.#name} is closed. Use it before close().`);
    }
  }

  /** Starts `work` at once, as a call that each of these waits for. Whatever it throws becomes a rejection. */
  static async guard<T>(gates: readonly Gate[], work: () => T | Promise<T>): Promise<T> {
    Gate.assertOpen(gates);
    for (const gate of gates) gate.#calls++;
    try {
      return await work();
    } finally {
      for (const gate of gates) if (--gate.#calls === 0) gate.#onIdle?.();
    }
  }

  /** The same as {@link guard}, for a call whose later steps are calls too. A waiting `close()` lets those pass. */
  static guardSteps<T>(gates: readonly Gate[], work: (entered: Entered) => Promise<T>): Promise<T> {
    return Gate.guard(gates, () => work({ [ENTERED]: gates }));
  }

  /** Those of the gates that a call with these options has yet to enter. */
  static notEntered(gates: readonly Gate[], options: object): Gate[] {
    return gates.filter((gate) => !(options as Entered)[ENTERED]?.includes(gate));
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
