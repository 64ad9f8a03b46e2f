import { setMaxListeners } from 'node:events';
import { Gate } from '../async/gate.js';
import { Queue } from '../async/queue.js';
import { untilAborted } from '../async/until-aborted.js';
import { invalid, warn } from '../errors/errors.js';
import type { Partials } from '../messages/tasks.js';
import type { Engine } from '../pool/engine.js';
import { engineOf, type WorkerPool } from '../pool/worker-pool.js';
import { checkOptions } from '../store/check-options.js';
import { bytesOf, type Indices, type Target } from '../store/elements.js';
import type { Origin } from '../store/life-cycle.js';
import type { Hold } from '../store/ordering.js';
import { carrierOf } from '../values/carrier.js';
import { type Coder, decodeValue } from '../values/codec.js';
import type { Packed } from '../values/packed.js';
import { Batcher, CARRIED_BYTES, leastToFold, MAX_HOSTED_ITEMS } from './batcher.js';
import { BACKEND, type Executor, type Session } from './executor.js';
import { LocalSession } from './local-session.js';
import { Meter, type ProgressOptions } from './progress.js';
import type { Recipe } from './recipe.js';
import { type Goal, Routes } from './routes.js';
import { recordRun } from './run-record.js';
import { assertNoCrossing, assignedInAll, missingFrom } from './select-indices.js';
import { type Batch, TaskRunner } from './task-runner.js';

/** What a computation takes, whatever becomes of its results. */
export interface JobOptions extends ProgressOptions {
  /** The pool that does the work. The default is that of the source. */
  pool?: WorkerPool;
  /** Runs the call on other machines. */
  executor?: Executor;
}

/** Finished tasks wait behind a slow one up to this count, if their results are small. */
const MAX_WAITING = 1024;

/**
 * One run of a recipe. It takes its place in the order of calls when it is made.
 * @internal
 */
export class Job {
  readonly engine: Engine;
  readonly routes: Routes;
  readonly #recipe: Recipe;
  readonly #goal: Goal;
  readonly #options: JobOptions;
  readonly #gates: Gate[];
  readonly #stop = new AbortController();
  readonly #hold: Hold | undefined;
  #runner: TaskRunner | undefined;
  #carrier: Coder | undefined;
  /** Every index below this one is done with. */
  #watermark = 0;

  constructor(recipe: Recipe, goal: Goal, options: JobOptions) {
    checkOptions(options);
    options.signal?.throwIfAborted();
    if (options.executor !== undefined && !options.executor?.[BACKEND]) {
      throw invalid('executor', 'an executor, such as a BullMQExecutor', options.executor);
    }
    if (Reflect.get(options, 'cleanup') === false && goal.into?.location?.store.manifest.temporary) {
      warn('OPTION_IGNORED', 'into is a temporary store, and cleanup: false keeps only a new one.');
    }
    this.#recipe = recipe;
    this.#goal = goal;
    this.#options = options;
    this.routes = new Routes(recipe, goal);
    const home = this.routes.home ?? goal.into?.location?.store;
    this.engine = options.pool === undefined && home ? home.engine : engineOf(options.pool);
    const arrays = [...recipe.sources, ...this.routes.inputs, ...(goal.into ? [goal.into] : [])];
    const gates = [...arrays.flatMap((array) => array.gates), this.engine.gate];
    if (options.executor) gates.push(options.executor[BACKEND].gate);
    this.#gates = Gate.notEntered(gates, options);
    Gate.assertOpen(this.#gates);
    goal.into?.assertWritable();
    setMaxListeners(0, this.#stop.signal);
    if (this.routes.isExclusive) this.#hold = this.routes.hold((index) => index >= this.#watermark);
  }

  /** Makes a job and runs `work` with it, as one call that `close()` waits for. */
  static async run<T>(
    recipe: Recipe,
    goal: Goal,
    options: JobOptions,
    work: (job: Job) => Promise<T>,
  ): Promise<T> {
    const job = new Job(recipe, goal, options);
    try {
      return await Gate.guard(job.#gates, () => work(job));
    } finally {
      job.#hold?.release();
    }
  }

  /** The defaults for a store that is made for the results. */
  get origin(): Origin {
    const [codec] = this.routes.codecsFor();
    return { source: this.routes.home, codec: codec && { url: codec.url, inherited: true } };
  }

  /** The value of a result that was sent back. */
  decode(result: Packed): unknown {
    return decodeValue(result, this.#carrier);
  }

  /** Combines partial results. It is for use between two batches. */
  merge(partials: Partials): Promise<Packed> {
    return (this.#runner as TaskRunner).merge(partials);
  }

  /**
   * Runs the tasks, and yields what they did in the order of their indices.
   * @param target Where the results go: `into`, or a store made for them.
   */
  async *batches(target?: Target, resume = false): AsyncGenerator<Batch> {
    const { signal, executor } = this.#options;
    const abort = (): void => this.#stop.abort(signal?.reason);
    signal?.addEventListener('abort', abort);
    let session: Session | undefined;
    let meter: Meter | undefined;
    try {
      signal?.throwIfAborted();
      if (this.#hold) await untilAborted(this.#hold.granted, this.#stop.signal);
      const { isExclusive, readInput } = this.routes;
      let indices = assignedInAll(this.#recipe, isExclusive);
      if (target?.location) assertNoCrossing(this.#recipe.sources, target, indices);
      if (target && resume) indices = missingFrom(target, indices, isExclusive);
      if (target?.location) {
        const { store } = target.location;
        store.assertRoom(indices.length - store.index.count());
        await recordRun(target.location, this.#recipe, resume);
      }

      const written = this.routes.targetOf(target);
      this.#carrier = carrierOf(this.routes.codecsFor(target));
      const setup = {
        plan: this.routes.plan(target),
        engine: this.engine,
        readInput,
        signal: this.#stop.signal,
      };
      session = executor ? await executor[BACKEND].openSession(setup) : new LocalSession(setup);
      this.#runner = new TaskRunner(this.#recipe, this.routes, written, session, setup);
      meter = new Meter(this.#options, indices.length);
      yield* this.#schedule(
        new Batcher(indices, setup.plan.combine && setup.plan.tree, this.#leastItems(indices)),
        this.#runner,
        session,
        meter,
      );
      this.#stop.signal.throwIfAborted();
      meter.complete();
    } finally {
      signal?.removeEventListener('abort', abort);
      meter?.stop();
      await session?.close();
    }
  }

  #leastItems(indices: Indices): number {
    const { sources, stages } = this.#recipe;
    const first = indices.at(0);
    if (!this.#goal.combine || stages.length > 0 || !this.routes.isExclusive || first === undefined) return 1;
    const bytes = sources.reduce((sum, source) => sum + bytesOf(source, first), 0);
    return leastToFold(
      this.engine.maxInFlightBytes / this.engine.threads / bytes,
      this.#goal.combine === 'sum',
    );
  }

  /** @param after The index that follows the batcher's last one in the job. */
  async *#schedule(
    batcher: Batcher,
    runner: TaskRunner,
    session: Session,
    meter: Meter,
    after?: number,
  ): AsyncGenerator<Batch> {
    const { streams } = this.#goal;
    const { signal } = this.#stop;
    const mostItems = this.routes.sources.every(Boolean) ? undefined : MAX_HOSTED_ITEMS;
    const tasks = new Queue<Promise<Batch>>();
    let running = 0;
    let waitingBytes = 0;
    let hasFailed = false;

    const hasRoom = (): boolean => {
      if (running >= session.concurrency) return false;
      if (tasks.size <= session.concurrency) return true;
      return !streams && tasks.size < MAX_WAITING && waitingBytes < CARRIED_BYTES;
    };
    const launch = async (): Promise<Batch> => {
      const indices = batcher.take(session.concurrency, mostItems);
      const next = batcher.upcoming ?? after;
      running++;
      const run = (): Promise<Batch> => runner.run(indices, next);
      const batch = await (streams ? Gate.guard(this.#gates, run) : run()).catch(
        (error: unknown): Batch => ({ ...EMPTY, failure: { error } }),
      );
      running--;
      waitingBytes += batch.returnedBytes;
      try {
        if (!streams && batch.failure) throw batch.failure.error;
        if (!streams && !signal.aborted) meter.advance(indices.length - batch.rest.length);
      } catch (error) {
        this.#stop.abort(error ?? new Error(String(error)));
      }
      hasFailed ||= batch.failure !== undefined;
      batcher.observe(indices.length - batch.rest.length, batch.milliseconds, batch.carriedBytes, session);
      fill();
      return batch;
    };
    const fill = (): void => {
      while (!signal.aborted && !hasFailed && batcher.upcoming !== undefined && hasRoom())
        tasks.push(launch());
    };

    try {
      for (fill(); tasks.first; ) {
        const batch = await tasks.first;
        signal.throwIfAborted();
        tasks.shift();
        waitingBytes -= batch.returnedBytes;
        this.#watermark = batch.rest[0] ?? batch.next ?? Infinity;
        fill();
        if (streams) meter.advance(batch.results.length);
        yield batch;
        if (batch.failure) throw batch.failure.error;
        if (batch.rest.length > 0) {
          yield* this.#schedule(new Batcher(batch.rest), runner, session, meter, batch.next);
        }
      }
    } finally {
      // Whatever the reason for leaving, no task may outlive the job.
      if (tasks.size > 0) this.#stop.abort();
      await Promise.all(tasks.toArray());
    }
  }
}

const EMPTY: Batch = {
  indices: [],
  rest: [],
  results: [],
  milliseconds: 0,
  returnedBytes: 0,
  carriedBytes: 0,
};
