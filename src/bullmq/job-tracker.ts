import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Queue } from 'bullmq';
import type { Redis } from 'ioredis';
import { untilAborted } from '../async/until-aborted.js';
import { failure, printable, show } from '../errors/errors.js';
import { Board } from './board.js';
import type { Endpoint } from './endpoint.js';
import { type Brief, type JobData, type Notice, VERSION } from './messages.js';
import { within } from './within.js';

/** How often the caller looks for trouble. Time is counted in these, so its own pauses do not count. */
const TICK_MS = 250;
/** Each look covers this many of the oldest jobs. One in trouble soon is among them. */
const JOBS_PER_TICK = 64;
/** A job that Redis loses this often is not going to be answered. */
const MAX_LOSSES = 8;
/** How long a job that is given up has to stop: a worker's check, its thread's grace, and a margin. */
const STOP_MS = 2000;

const JOB_OPTIONS = {
  attempts: 3,
  backoff: { type: 'fixed', delay: 200 },
  stackTraceLimit: 0,
  removeOnComplete: true,
  // The caller reads the reason and removes the job. This is for a caller that has gone.
  removeOnFail: { age: 600, count: 1000 },
};

/** Which queue to use, and how many milliseconds to bear with it. */
export interface QueueSettings {
  endpoint: Endpoint;
  queue: string;
  timeout: number;
}

type Answered = Notice & { answer: string };

/** A job that has been added. */
export interface Ticket {
  id: string;
  /** The token of every attempt that has begun. */
  tokens: Set<string>;
  /** The notice of the attempt that ended first. */
  answered: Promise<Answered>;
}

interface Entry extends Ticket {
  data: JobData;
  isSettled: boolean;
  /** How many looks have not found it in Redis. */
  misses: number;
  resolve(notice: Answered): void;
  reject(error: unknown): void;
}

/**
 * Adds one call's jobs to the queue, and sees that each ends in an answer or an error. BullMQ hands them out
 * and runs stalled ones again. This adds again what Redis has lost, and notices when nobody is there.
 */
export class JobTracker {
  /** The threads of the workers that were alive at the last look. */
  threads = 0;
  readonly #call = randomBytes(12).toString('hex');
  readonly #settings: QueueSettings;
  readonly #brief: Brief;
  readonly #onStray: (notice: Notice) => Promise<void>;
  readonly #redis: Redis;
  readonly #listener: Redis;
  readonly #board: Board;
  readonly #queue: Queue<JobData>;
  readonly #entries = new Map<string, Entry>();
  readonly #stop = new AbortController();
  readonly #timer = setInterval(() => this.#tick(), TICK_MS);
  #strays = Promise.resolve();
  #jobCount = 0;
  #isLooking = true;
  #withoutRedisMs = 0;
  #withoutWorkersMs = 0;
  #lastError: unknown;

  /** @param onStray Removes the files of an answer to a job that was already done with. */
  constructor(settings: QueueSettings, brief: Brief, onStray: (notice: Notice) => Promise<void>) {
    this.#onStray = onStray;
    this.#settings = settings;
    this.#brief = brief;
    this.#redis = settings.endpoint.connect(this.#note);
    this.#listener = settings.endpoint.connect(this.#note).on('message', (_, text) => this.#receive(text));
    this.#board = new Board(this.#redis, settings.queue);
    // Nothing here reads BullMQ's events, so few are kept.
    const options = { connection: this.#redis, streams: { events: { maxLen: 100 } } };
    this.#queue = new Queue<JobData>(settings.queue, options).on('error', this.#note);
  }

  /** Waits until jobs can be added. */
  async open(): Promise<void> {
    const ready = Promise.all([
      this.#board.countThreads(),
      this.#listener.subscribe(this.#board.nameOf(this.#call)),
      this.#board.postBrief(this.#call, this.#brief),
      this.#queue.waitUntilReady(),
    ]).catch((error: unknown) => Promise.reject(this.#settings.endpoint.unreachable(error)));
    [this.threads] = await untilAborted(ready, this.#stop.signal);
    this.#isLooking = false;
  }

  /** Adds a job. Its ticket must be given to {@link retire} in the end. */
  add(work: Pick<JobData, 'items' | 'checkMilliseconds'>): Ticket {
    this.#stop.signal.throwIfAborted();
    const id = `${this.#call}-${this.#jobCount++}`;
    const data = { ...work, version: VERSION, call: this.#call };
    const entry = { id, data, tokens: new Set(), isSettled: false, misses: 0 } as Entry;
    entry.answered = new Promise((resolve, reject) => Object.assign(entry, { resolve, reject }));
    this.#entries.set(id, entry);
    this.#send(entry);
    return entry;
  }

  /** Takes a job out of Redis. If it has no answer, this waits a little for its worker to let go of it. */
  async retire({ id }: Ticket, isAnswered: boolean): Promise<void> {
    const withdrawn = this.#board.withdraw(this.#call, id).catch(this.#note);
    if (!isAnswered && this.#isConnected) {
      await within(
        STOP_MS,
        withdrawn.then(() => this.#remove(id)),
      );
    }
    this.#entries.delete(id);
  }

  /** Rejects every job that has no answer, and any that is added later. */
  fail(error: unknown): void {
    this.#stop.abort(error);
    for (const entry of this.#entries.values()) this.#reject(entry, error);
  }

  /** Removes the call from Redis, and disconnects. */
  async close(): Promise<void> {
    clearInterval(this.#timer);
    if (this.#isConnected) await within(STOP_MS, this.#board.endCall(this.#call));
    this.#listener.disconnect();
    this.#redis.disconnect();
    await Promise.all([this.#strays, within(STOP_MS, this.#queue.close())]);
  }

  get #isConnected(): boolean {
    return this.#redis.status === 'ready' && this.#withoutRedisMs < this.#settings.timeout;
  }

  readonly #note = (error: unknown): void => {
    this.#lastError = error;
  };

  /** If this fails, a later look finds the job missing. BullMQ ignores an id that it already has. */
  #send({ id, data }: Entry): void {
    this.#board.want(this.#call, id).catch(this.#note);
    this.#queue.add('compute', data, { ...JOB_OPTIONS, jobId: id }).catch(this.#note);
  }

  /** BullMQ does not remove a job while a worker holds it. */
  async #remove(id: string): Promise<void> {
    while (this.#entries.has(id) && (await this.#queue.remove(id)) === 0) await sleep(25);
  }

  #reject(entry: Entry, error: unknown): void {
    entry.isSettled = true;
    entry.reject(error);
  }

  #receive(text: string): void {
    const notice = parseNotice(text);
    if (!notice) return;
    const { job, token, answer } = notice;
    const entry = this.#entries.get(job);
    // A restart from a snapshot can bring back a job that is done.
    if (!entry && answer) this.#strays = this.#strays.then(() => this.#onStray(notice)).catch(this.#note);
    entry?.tokens.add(token);
    if (!entry || answer === undefined) return;
    entry.isSettled = true;
    entry.resolve({ job, token, answer });
  }

  #tick(): void {
    if (this.#stop.signal.aborted) return;
    const { endpoint, timeout } = this.#settings;
    // The look that begins now has had no time yet.
    if (this.#withoutRedisMs >= timeout) {
      this.fail(endpoint.unreachable(this.#lastError));
      return;
    }
    this.#withoutRedisMs += TICK_MS;
    if (this.#isLooking || this.#listener.status !== 'ready') return;
    this.#isLooking = true;
    this.#look()
      .catch(this.#note)
      .finally(() => {
        this.#isLooking = false;
      });
  }

  async #look(): Promise<void> {
    const waiting = (): Entry[] => [...this.#entries.values()].filter(({ isSettled }) => !isSettled);
    const [threads, isRecorded] = await Promise.all([
      this.#board.countThreads(),
      this.#board.renew(this.#call),
      ...waiting()
        .slice(0, JOBS_PER_TICK)
        .map((entry) => this.#lookAt(entry)),
    ]);
    if (!isRecorded && !this.#stop.signal.aborted) {
      await this.#board.postBrief(this.#call, this.#brief);
      for (const entry of waiting()) this.#send(entry);
    }
    this.threads = threads;
    this.#withoutRedisMs = 0;
    this.#withoutWorkersMs = threads > 0 || this.#entries.size === 0 ? 0 : this.#withoutWorkersMs + TICK_MS;
    const { endpoint, queue, timeout } = this.#settings;
    if (this.#withoutWorkersMs < timeout) return;
    const message = `No worker is listening on the queue ${show(queue)} at ${endpoint.address}. Start one with "serialized-element-arrays worker".`;
    this.fail(failure('ERR_CLUSTER', message));
  }

  async #lookAt(entry: Entry): Promise<void> {
    const job = await this.#queue.getJob(entry.id);
    if (entry.isSettled) return;
    if (job?.finishedOn) this.#reject(entry, jobFailure(entry.data, String(job.failedReason)));
    // After one miss, the answer may still be on its way.
    if (job || ++entry.misses % 2 === 1) return;
    if (entry.misses < 2 * MAX_LOSSES) {
      this.#send(entry);
      return;
    }
    const { endpoint, queue } = this.#settings;
    const last = this.#lastError ? ` Its last error was: ${endpoint.explain(this.#lastError)}.` : '';
    const message = `Jobs keep leaving the queue ${show(queue)} with no answer. Check that nothing else takes jobs from it, and that Redis evicts no keys.${last}`;
    this.#reject(entry, failure('ERR_CLUSTER', message));
  }
}

/** A token becomes part of a path, so a notice with any other kind is ignored. */
function parseNotice(text: string): Notice | undefined {
  try {
    const notice: Notice = JSON.parse(text);
    return typeof notice.token === 'string' && /^[\da-f]{12}$/.test(notice.token) ? notice : undefined;
  } catch {
    return undefined;
  }
}

function jobFailure({ items }: JobData, reason: string): Error {
  if (!reason.startsWith('job stalled')) return failure('ERR_CLUSTER', printable(reason));
  const [[index]] = items.indices;
  const message = `Element ${index} begins a job whose worker died or froze each time it was tried. Look in the workers' logs for a crash, or a lack of memory.`;
  return failure('ERR_WORKER_DIED', message, { index });
}
