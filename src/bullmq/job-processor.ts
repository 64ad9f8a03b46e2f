import { hostname } from 'node:os';
import { UnrecoverableError } from 'bullmq';
import { LRUCache } from 'lru-cache';
import { Call } from '../async/call.js';
import { Semaphore } from '../async/semaphore.js';
import { failure, messageOf, show } from '../errors/errors.js';
import { KiB } from '../errors/limits.js';
import type { JobSpec, StoreRef } from '../messages/job.js';
import { sendError } from '../messages/sent-error.js';
import type { Computed, Item } from '../messages/tasks.js';
import type { Scheduler } from '../pool/scheduler.js';
import { schedulerOf, WorkerPool } from '../pool/worker-pool.js';
import { newToken } from '../storage/small-files.js';
import { packedBytes } from '../values/packed.js';
import { AttemptFiles, SPEC_FILE } from './attempt-files.js';
import type { ClusterState } from './cluster-state.js';
import { type Bounds, Confinement } from './confinement.js';
import { fromItemRanges, targetsOf } from './item-ranges.js';
import { type Answer, type CallSetup, deserialize, type JobData, serialize, VERSION } from './messages.js';

/** A partial result up to this size, such as a sum or a few moments, goes back with the answer. */
const SMALL_PARTIAL_BYTES = KiB;

/** A call whose description has been admitted. */
interface AdmittedCall {
  spec: JobSpec;
  scratch: StoreRef | undefined;
  confinement: Confinement;
  /** Counts the jobs that are being computed. */
  turns: Semaphore;
}

/** A worker's BullMQ processor: it checks each job, and runs it on one thread of this machine's pool. */
export class JobProcessor {
  readonly #state: ClusterState;
  readonly #bounds: Bounds;
  /** A call's jobs come close together. A description can be large, so it is not kept for long after them. */
  readonly #calls = new LRUCache<string, Promise<AdmittedCall>>({
    max: 16,
    ttl: 60_000,
    ttlAutopurge: true,
    updateAgeOnGet: true,
  });
  /** The stamp of each module that the pool's threads may have loaded. */
  readonly #loaded = new Map<string, string>();
  readonly #computing = new Set<Promise<unknown>>();
  #scheduler: Scheduler;

  constructor(state: ClusterState, bounds: Bounds, pool: WorkerPool) {
    this.#state = state;
    this.#bounds = bounds;
    this.#scheduler = schedulerOf(pool);
  }

  /** Makes one attempt at a job, if it is wanted. A kernel's failure is an answer; a refusal is thrown. */
  async run(job: string, data: JobData): Promise<void> {
    if (data?.version !== VERSION) {
      const theirs = show(data?.version);
      refuse(
        `It has version ${VERSION} of serialized-element-arrays, and the caller has ${theirs}. Install the same one on both.`,
      );
    }
    const token = newToken();
    const known = this.#calls.get(data.call);
    const [setup, isWanted] = await Promise.all([
      known ? undefined : this.#state.readSetup(data.call),
      this.#state.begin(data.call, { job, token }),
    ]);
    if (!isWanted || !(known ?? setup)) return;
    let call: AdmittedCall;
    let items: Item[];
    try {
      // Jobs that arrive together must share one count of turns.
      const admitted = known ?? this.#calls.get(data.call) ?? this.#admit(setup as CallSetup);
      this.#calls.set(data.call, admitted);
      call = await admitted;
      items = fromItemRanges(data.items);
      await call.confinement.admitItems(call.spec, items);
    } catch (error) {
      this.#calls.delete(data.call);
      refuse(messageOf(error));
    }

    const scheduler = this.#scheduler;
    await Call.run({ gates: [scheduler.gate] }, async () => {
      const files = new AttemptFiles(scheduler, call.spec.target, call.scratch);
      const discard = (): Promise<void> => files.discard(token, targetsOf(items));
      let answer: string | undefined;
      try {
        const result = await this.#whileWanted(job, data, async (signal) => {
          await call.turns.acquire();
          return attempt(scheduler, files, call.spec, { token, items, signal }).finally(() =>
            call.turns.release(),
          );
        });
        answer = result && serialize(result).toString('base64');
      } finally {
        if (!answer) await discard();
      }
      if (answer)
        await this.#state.answer(data.call, { job, token, answer, targets: data.items.targets }, discard);
    });
  }

  /** Whether a job is being computed. */
  get isBusy(): boolean {
    return this.#computing.size > 0;
  }

  /** Resolves when no job is being computed. Their answers may still be on the way. */
  async idle(): Promise<void> {
    while (this.isBusy) await Promise.allSettled(this.#computing);
  }

  /** Ends the threads, once the jobs have ended. */
  close(): Promise<void> {
    this.#calls.clear();
    return this.#scheduler.gate.close();
  }

  async #admit({ spec: inline, scratch, tasksPerWorker = Infinity }: CallSetup): Promise<AdmittedCall> {
    const confinement = new Confinement(this.#bounds);
    const scheduler = this.#scheduler;
    const spec = await Call.run({ gates: [scheduler.gate] }, async () => {
      if (inline !== undefined) return deserialize<JobSpec>(inline);
      await confinement.admitStore(scratch as StoreRef);
      return deserialize<JobSpec>(
        await new AttemptFiles(scheduler, undefined, scratch).readScratch(SPEC_FILE),
      );
    });
    await confinement.admitSpec(spec);
    if (scratch) await confinement.admitStore(scratch);
    else if (!spec.target) throw failure('ERR_CLUSTER', 'It has nowhere to put its results.');
    this.#renewThreadsFor(confinement.modules);
    return {
      spec: { ...spec, uncommitted: true },
      scratch,
      confinement,
      turns: new Semaphore(tasksPerWorker),
    };
  }

  /** A thread never loads a module twice, so one that has been edited needs new threads. */
  #renewThreadsFor(modules: Map<string, string>): void {
    if ([...modules].some(([path, stamp]) => (this.#loaded.get(path) ?? stamp) !== stamp)) {
      void this.#scheduler.gate.close();
      this.#scheduler = schedulerOf(new WorkerPool({ threads: this.#scheduler.threads }));
    }
    for (const [path, stamp] of modules) this.#loaded.set(path, stamp);
  }

  /** Runs `work`, and cancels it if the caller gives up or goes, or another attempt answers first. */
  async #whileWanted<T>(
    job: string,
    { call, checkMilliseconds }: JobData,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T | undefined> {
    const stop = new AbortController();
    const running = work(stop.signal);
    const timer = setTimeout(async () => {
      if (!(await this.#state.isWanted(call, job).catch(() => true))) stop.abort();
      else if (this.#computing.has(running)) timer.refresh();
    }, checkMilliseconds);
    this.#computing.add(running);
    try {
      const result = await running;
      return stop.signal.aborted ? undefined : result;
    } finally {
      this.#computing.delete(running);
      clearTimeout(timer);
    }
  }
}

/** Computes a job's items into files named by the attempt's token. */
async function attempt(
  scheduler: Scheduler,
  files: AttemptFiles,
  shared: JobSpec,
  { token, items, signal }: { token: string; items: Item[]; signal: AbortSignal },
): Promise<Answer> {
  // A thread keeps a job's description that it has seen, so one with no target is passed as it is.
  const spec = shared.target ? { ...shared, target: { ...shared.target, token } } : shared;
  try {
    const computed = await scheduler.compute(spec, { action: 'compute', items }, [], { signal });
    if (spec.target || !needsScratchFile(computed)) return { computed };
    const { results, reduced, ...rest } = computed;
    const scratchBytes = await files.writeScratch(token, { results, reduced });
    return { computed: { ...rest, results: [] }, scratchBytes };
  } catch (error) {
    await files.discard(token, targetsOf(items));
    return {
      computed: {
        results: [],
        error: sendError(error),
        reads: 0,
        bytesRead: 0,
        largestBytes: 0,
        milliseconds: 0,
      },
    };
  }
}

function needsScratchFile({ results, reduced }: Computed): boolean {
  return reduced ? packedBytes(reduced) > SMALL_PARTIAL_BYTES : results.some((result) => result !== null);
}

/** BullMQ fails the job at once and keeps the reason, which a caller of any version can read. */
function refuse(reason: string): never {
  throw new UnrecoverableError(
    `The worker on ${hostname()} (process ${process.pid}) refused the job. ${reason}`,
  );
}
