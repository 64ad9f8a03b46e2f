import type { ProgressOptions } from '../compute/progress.js';
import { WorkerPool } from '../pool/worker-pool.js';
import type { Call, Option } from './command.js';

const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** What a command passes on to the library. */
export interface Work extends ProgressOptions {
  signal: AbortSignal;
  pool: WorkerPool;
}

/** A signal stopped the command. Once that is said, the same signal ends the process. */
export class Interrupted extends Error {
  readonly signal: NodeJS.Signals;

  constructor(signal: NodeJS.Signals, message = 'Interrupted.') {
    super(message);
    this.signal = signal;
  }
}

/** The option of every command that works in parallel. */
export const THREADS_OPTION: Record<string, Option> = {
  threads: { value: 'n', help: 'How many worker threads to use (default: one per core)' },
};

/** Runs `work` with a pool, a bar if there is a terminal, and a signal for Ctrl-C. A second Ctrl-C does not wait. */
export async function longCall<T>(call: Call, work: (options: Work) => Promise<T>): Promise<T> {
  const pool = new WorkerPool({ threads: call.count('threads') });
  const stop = new AbortController();
  const withdraw = (): void => {
    for (const signal of SIGNALS) process.off(signal, interrupt);
  };
  const interrupt = (signal: NodeJS.Signals): void => {
    withdraw();
    stop.abort(new Interrupted(signal));
  };
  // With `once`, the stores' exit hook sees this handler before it withdraws, and leaves the process running.
  for (const signal of SIGNALS) process.once(signal, interrupt);
  try {
    return await work({
      pool,
      signal: stop.signal,
      progress: process.stderr.isTTY && process.env.TERM !== 'dumb',
    });
  } finally {
    withdraw();
    await pool.close();
  }
}
