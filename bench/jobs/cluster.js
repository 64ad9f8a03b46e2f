import assert from 'node:assert/strict';
import { fileURLToPath } from 'node:url';
import { hasRedisServer, startRedis, startWorker } from '../../test/support/cluster.js';
import { Unavailable } from '../harness/page-cache.js';
import { MiB } from '../workload/elements.js';
import { checkStore, openFilled } from '../workload/stores.js';
import computeBound from './compute-bound.js';

const kernels = fileURLToPath(new URL('../workload/', import.meta.url));
const queue = 'bench';

/** Starts Redis and one-thread workers on this host. @param {import('./index.js').Trial & { workers: number }} trial */
async function startCluster({ folder, workers, defer }) {
  if (!hasRedisServer()) throw new Unavailable('redis-server is not installed');
  const { BullMQExecutor } = await import('../../dist/src/bullmq/index.js');
  const { url } = defer(await startRedis(folder));
  const options = { redis: url, queue, root: folder, kernels, threads: 1 };
  await Promise.all(Array.from({ length: workers }, async () => defer(await startWorker(options))));
  return { url, executor: defer(new BullMQExecutor({ connection: url, queue })) };
}

/** @param {import('./index.js').Trial & { workers: number }} trial */
async function prepareMap(trial) {
  const executor = trial.workers > 0 ? (await startCluster(trial)).executor : undefined;
  /** The compute-bound job, on arrays whose `map` goes through the executor. */
  async function open() {
    const store = await trial.open();
    const map = (kernel) => store.array.map(kernel, { executor });
    return { ...store, array: { map } };
  }
  const [{ prepare }] = computeBound;
  // The workers are new processes, so the warm-up is done here, and alike for the local pool.
  await (await prepare({ ...trial, open, count: Math.ceil(trial.count / 16) })).run();
  return prepare({ ...trial, open });
}

/**
 * Runs jobs of one tiny element each, so that the cost is all the queue's. A caller would put many such
 * elements in one job, so this tells its session that jobs should take no time.
 * @param {import('./index.js').Trial & { workers: number, cpuOf?: 'caller' | 'redis' }} trial
 */
async function prepareJobs(trial) {
  const { asStore, kernelNamed } = await trial.load();
  const { Redis } = await import('ioredis');
  const { url, executor } = await startCluster(trial);
  const redis = new Redis(url);
  trial.defer({ close: () => redis.disconnect() });
  const { BACKEND } = await import('../../dist/src/compute/executor.js');
  const open = executor[BACKEND].openSession;
  executor[BACKEND].openSession = async (setup) =>
    Object.defineProperty(await open(setup), 'taskMilliseconds', { value: Number.MIN_VALUE });

  const clocks = {
    caller: async () => process.cpuUsage().user + process.cpuUsage().system,
    async redis() {
      const times = (await redis.info('cpu')).matchAll(/^used_cpu_(?:sys|user):([\d.]+)/gm);
      return [...times].reduce((sum, [, seconds]) => sum + seconds * 1e6, 0);
    },
  };
  const clock = clocks[trial.cpuOf ?? 'caller'];
  const { array } = await openFilled(trial);
  const map = async (source, onProgress) =>
    trial.defer(await source.map(kernelNamed('affine'), { executor, onProgress }));
  await map(array.slice(0, trial.count / 2));
  let jobs = 0;
  let microseconds;
  return {
    async run() {
      const start = await clock();
      const result = await map(array, () => jobs++);
      microseconds = (await clock()) - start;
      return result;
    },
    figure: () => (trial.cpuOf ? microseconds / jobs : undefined),
    async check(result) {
      assert.equal(jobs, trial.count);
      await checkStore(asStore(result, trial), trial, { scale: 2, offset: 1 });
    },
  };
}

/** @type {import('./index.js').Row[]} */
export default [
  {
    name: 'cluster map 1 MiB',
    unit: 'MiB/s',
    // Several seconds of work, as a call takes about 0.2 s to connect and to reach its pace.
    settings: { bytes: MiB, count: 256, warmUpCount: 0, threads: 2 },
    entrants: ['ours:2-workers', 'ours:1-worker', 'ours:local'],
    variants: {
      'ours:2-workers': { workers: 2 },
      'ours:1-worker': { workers: 1 },
      'ours:local': { workers: 0 },
    },
    targets: [
      { of: 'ours:2-workers', against: ['ours:1-worker'], min: 1.7 },
      { of: 'ours:2-workers', against: ['ours:local'], min: 0.85 },
    ],
    prepare: prepareMap,
  },
  {
    name: 'cluster job of one element',
    unit: 'µs/element',
    settings: { bytes: 64, count: 1000, warmUpCount: 0 },
    entrants: ['ours:1-worker', 'ours:2-workers', 'ours:caller-cpu', 'ours:redis-cpu'],
    variants: {
      'ours:1-worker': { workers: 1 },
      'ours:2-workers': { workers: 2 },
      'ours:caller-cpu': { workers: 2, cpuOf: 'caller' },
      'ours:redis-cpu': { workers: 2, cpuOf: 'redis' },
    },
    prepare: prepareJobs,
  },
];
