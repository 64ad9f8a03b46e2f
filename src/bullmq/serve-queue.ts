import { once } from 'node:events';
import { Worker } from 'bullmq';
import { untilAborted } from '../async/abort.js';
import { show } from '../errors/errors.js';
import { WorkerPool } from '../pool/worker-pool.js';
import { newToken } from '../storage/small-files.js';
import { ClusterState, checkQueueName, HEARTBEAT_MS } from './cluster-state.js';
import type { Bounds } from './confinement.js';
import { Endpoint, isDenied, within } from './endpoint.js';
import { JobProcessor } from './job-processor.js';
import type { JobData } from './messages.js';

/** How long a worker waits for Redis when it starts. Once it has started, it waits for ever. */
const START_MS = 5000;
/** How long a worker that is stopping waits for Redis, after its last job is computed. */
const STOP_MS = 3000;

/** How a worker is set up. */
export interface WorkerSettings extends Bounds {
  url: string;
  queue: string;
  threads: number | undefined;
  /** How long a job stays with a worker that has stopped renewing its lock. */
  lockMilliseconds: number;
  log(line: string): void;
}

/**
 * Runs a queue's jobs until `stop` aborts, and then finishes those that it has begun. Rejects if Redis can't be
 * used at the start, or denies it a right at any time.
 */
export async function serveQueue(settings: WorkerSettings, stop: AbortSignal): Promise<void> {
  const { lockMilliseconds, log } = settings;
  const endpoint = new Endpoint(settings.url);
  const queue = checkQueueName(settings.queue);
  const pool = new WorkerPool({ threads: settings.threads });
  const { threads } = pool;
  const name = newToken();

  const denied = new AbortController();
  let isListening = false;
  let lastError: unknown;
  // An outage repeats one error many times a second.
  let lastLine: string | undefined;
  const report = (error: unknown): void => {
    lastError = error;
    if (isDenied(error)) denied.abort(error);
    const line = endpoint.explain(error);
    if (isListening && line !== lastLine) log(line);
    lastLine = line;
  };
  const redis = endpoint.connect(report);
  const state = new ClusterState(redis, queue);
  const processor = new JobProcessor(state, settings, pool);
  let worker: Worker<JobData> | undefined;

  const start = async (): Promise<Worker<JobData>> => {
    await state.checkWorkerRights();
    await state.heartbeat(name, threads);
    worker = new Worker<JobData>(queue, (job) => processor.run(job.id as string, job.data), {
      connection: redis,
      concurrency: threads,
      lockDuration: lockMilliseconds,
      stalledInterval: Math.ceil(lockMilliseconds / 4),
      maxStalledCount: 2,
      runRetryDelay: 500,
      // In seconds. The wait for a job must return before its connection is taken for silent.
      drainDelay: 1,
    });
    await worker
      .on('error', report)
      .on('failed', (_, error) => report(error))
      .waitUntilReady();
    return worker;
  };
  try {
    worker = await untilAborted(untilAborted(start(), AbortSignal.timeout(START_MS)), stop);
  } catch (error) {
    const cause = error instanceof DOMException ? lastError : error;
    if (worker) await within(STOP_MS, worker.close(true));
    redis.disconnect();
    if (stop.aborted) return;
    throw endpoint.unusable(cause);
  }

  let { losses } = redis;
  const heartbeat = setInterval(() => {
    if (redis.status !== 'ready') return;
    state.heartbeat(name, threads).then(() => {
      if (losses === redis.losses) return;
      log('Connected to Redis again.');
      losses = redis.losses;
      lastLine = undefined;
    }, report);
  }, HEARTBEAT_MS);
  isListening = true;
  lastLine = undefined;
  log(
    `Listening on the queue ${show(queue)} at ${endpoint.address}, with ${threads} thread${threads > 1 ? 's' : ''}.`,
  );

  if (!stop.aborted && !denied.signal.aborted)
    await Promise.race([once(stop, 'abort'), once(denied.signal, 'abort')]);
  log('Stopping after the current jobs.');
  let isClosed = false;
  const closed = worker.close().then(() => {
    isClosed = true;
  });
  // A job that was taken just now may not have reached a thread yet.
  do {
    await processor.idle();
    await within(STOP_MS, closed);
  } while (!isClosed && processor.isBusy);
  clearInterval(heartbeat);
  if (redis.status === 'ready') await within(STOP_MS, state.leave(name, threads));
  redis.disconnect();
  await within(STOP_MS, processor.close());
  if (denied.signal.aborted) throw endpoint.unusable(denied.signal.reason);
}
