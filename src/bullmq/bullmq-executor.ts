import { Gate } from '../async/gate.js';
import {
  BACKEND,
  type Backend,
  type Executor,
  type Session,
  type SessionSetup,
} from '../compute/executor.js';
import { invalid } from '../errors/errors.js';
import { absolutePath } from '../store/options.js';
import { checkQueueName } from './cluster-state.js';
import { Endpoint } from './endpoint.js';
import { RemoteSession, type RemoteSettings } from './remote-session.js';

/** Where a {@link BullMQExecutor} sends its jobs. */
export interface BullMQExecutorOptions {
  /**
   * A `redis://` or `rediss://` URL, ioredis options such as `{ host, port }`, or an ioredis client. A client
   * only lends its options: it is neither used nor closed. Redis Cluster is not supported.
   */
  connection: string | object;
  /** The name that the workers were given as `--queue`. Several callers can share it. */
  queue: string;
  /** How many milliseconds a call goes on without Redis, or without any worker. The default is 5,000. */
  timeout?: number;
  /**
   * A shared folder, under the workers' `--root`, for results on their way back, for the draft of a tensor that is
   * saved to S3, and for the stores of a tensor that has no stored input. The default is the folder that holds the
   * call's store or file.
   */
  path?: string | URL;
}

/**
 * Runs calls on other machines, through BullMQ and Redis. Give it as the `executor` option of `generate`,
 * `map`, `treeReduce` or `toDisk`, or of any run of a tensor. Every machine must see the stores, the files and the
 * kernels at the same paths.
 *
 * A kernel can run more than once for an element: one result counts, but side effects repeat. Workers read stores
 * only, so an array with its own `readElement` must first be stored with `disk`, and a dictionary must be shallow.
 * Shared memory in `args`, or in what a kernel throws, is refused.
 */
export class BullMQExecutor implements Executor, AsyncDisposable {
  /** @internal */
  readonly [BACKEND]: Backend;
  readonly #settings: RemoteSettings;
  readonly #sessions = new Set<Session>();

  /** Makes an executor. Each call connects for as long as it runs, so an idle one keeps no process alive. */
  constructor(options: BullMQExecutorOptions) {
    const { connection, queue, timeout = 5000, path } = Object(options) as BullMQExecutorOptions;
    if (typeof timeout !== 'number' || !(timeout > 0))
      throw invalid('timeout', 'a number of milliseconds above 0', timeout);
    this.#settings = {
      endpoint: new Endpoint(connection),
      queue: checkQueueName(queue),
      timeout,
      path: path === undefined ? undefined : absolutePath(path, 'path'),
    };
    this[BACKEND] = {
      gate: new Gate('The executor', async () => {
        // What is left belongs to streams that were never read to their end.
        await Promise.all([...this.#sessions].map((session) => session.close()));
      }),
      path: this.#settings.path,
      openSession: (setup) => this.#openSession(setup),
    };
  }

  /** Waits for pending calls, refuses new ones, and ends unfinished iterators. The workers go on running. */
  close(): Promise<void> {
    return this[BACKEND].gate.close();
  }

  /** The same as {@link close}. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #openSession(setup: SessionSetup): Promise<Session> {
    const session = await RemoteSession.open(setup, this.#settings, (ended) => this.#sessions.delete(ended));
    this.#sessions.add(session);
    return session;
  }
}
