import { once } from 'node:events';
import { Worker } from 'bullmq';
import { untilAborted } from '../async/until-aborted.js';
import { show } from '../errors/errors.js';
import { WorkerPool } from '../pool/worker-pool.js';
import { newToken } from '../storage/small-files.js';
import { Board, checkQueueName, HEARTBEAT_MS } from './board.js';
import type { Bounds } from './confinement.js';
import { Endpoint } from './endpoint.js';
import { JobRunner } from './job-runner.js';
import type { JobData } from './messages.js';
import { within } from './within.js';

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

/** Runs a queue's jobs until `stop` aborts, and then finishes those that it has begun. */
export async function serveQueue(settings: WorkerSettings, stop: AbortSignal): Promise<void> {
  const { lockMilliseconds, log } = settings;
  const endpoint = new Endpoint(settings.url);
  const queue = checkQueueName(settings.queue);
  const pool = new WorkerPool({ threads: settings.threads });
  const { threads } = pool;
  const name = newToken();

  let lastError: unknown;
  const redis = endpoint.connect((error) => {
    lastError = error;
  });
  const board = new Board(redis, queue);
  try {
    const deadline = AbortSignal.timeout(START_MS);
    await untilAborted(untilAborted(board.heartbeat(name, threads), deadline), stop);
  } catch (error) {
    redis.disconnect();
    if (stop.aborted) return;
    throw endpoint.unreachable(error instanceof DOMException ? lastError : error);
  }

  // An outage repeats one error twice a second.
  let lastLine: string | undefined;
  const report = (error: unknown): void => {
    const line = endpoint.explain(error);
    if (line !== lastLine) log(line);
    lastLine = line;
  };
  const runner = new JobRunner(board, settings, pool);
  const worker = new Worker<JobData>(queue, (job) => runner.run(job.id as string, job.data), {
    connection: redis,
    concurrency: threads,
    lockDuration: lockMilliseconds,
    stalledInterval: Math.ceil(lockMilliseconds / 4),
    maxStalledCount: 2,
    runRetryDelay: 500,
  });
  worker.on('error', report).on('failed', (_, error) => report(error));
  redis.on('ready', () => {
    lastLine = undefined;
    log('Connected to Redis again.');
  });
  const heartbeat = setInterval(() => {
    if (redis.status === 'ready') board.heartbeat(name, threads).catch(report);
  }, HEARTBEAT_MS);
  log(
    `Listening on the queue ${show(queue)} at ${endpoint.address}, with ${threads} thread${threads > 1 ? 's' : ''}.`,
  );

  if (!stop.aborted) await once(stop, 'abort');
  log('Stopping after the current jobs.');
  let isClosed = false;
  const closed = worker.close().then(() => {
    isClosed = true;
  });
  // A job that was taken just now may not have reached a thread yet.
  do {
    await runner.idle();
    await within(STOP_MS, closed);
  } while (!isClosed && runner.isBusy);
  clearInterval(heartbeat);
  if (redis.status === 'ready') await within(STOP_MS, board.leave(name, threads));
  redis.disconnect();
  await within(STOP_MS, runner.close());
}
