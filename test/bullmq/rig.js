import { once } from 'node:events';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Redis } from 'ioredis';
import { disk } from 'serialized-element-arrays';
import { BullMQExecutor } from 'serialized-element-arrays/bullmq';
import { startRedis, startWorker } from '../support/cluster.js';
import { KERNELS } from './contract.js';

/** Waits until a condition holds. */
export async function until(condition) {
  for (const deadline = Date.now() + 30_000; !(await condition()); await sleep(10)) {
    if (Date.now() > deadline) throw new Error(`Never true: ${condition}`);
  }
}

/**
 * A TCP proxy on loopback. New connections go to the port `target`. Each of `links` has what its client has
 * `sent`, and stops passing bytes, without closing either side, once `dropsRequests` or `dropsReplies` is set.
 */
async function startProxy(target) {
  const sockets = [];
  const server = createServer((client) => {
    const upstream = connect(proxy.target, '127.0.0.1');
    const link = { sent: '', dropsRequests: false, dropsReplies: false };
    proxy.links.push(link);
    client.on('data', (bytes) => {
      link.sent += bytes;
      proxy.onRequest?.(link, String(bytes));
      if (!link.dropsRequests) upstream.write(bytes);
    });
    upstream.on('data', (bytes) => link.dropsReplies || client.write(bytes));
    client.on('close', () => link.dropsRequests || upstream.destroy());
    upstream.on('close', () => link.dropsReplies || client.destroy());
    for (const socket of [client, upstream]) sockets.push(socket.setNoDelay().on('error', () => {}));
  }).listen(0, '127.0.0.1');
  const proxy = {
    target,
    links: [],
    close() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
  await once(server, 'listening');
  return Object.assign(proxy, { url: `redis://127.0.0.1:${server.address().port}` });
}

/** A Redis server and a shared folder, with the means to add workers, executors and stores. */
export async function openRig(redisArgs = []) {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'cluster-')));
  const root = join(folder, 'root');
  mkdirSync(root);
  const owned = [];
  const own = async (pending) => owned[owned.push(await pending) - 1];
  const redis = await own(startRedis(folder, { args: redisArgs }));
  const workerOptions = {
    redis: redis.url,
    queue: 'test',
    root,
    kernels: fileURLToPath(KERNELS),
    threads: 1,
  };
  let gates = 0;
  return {
    folder,
    root,
    redis,
    workerOptions,
    own,
    worker: (options) => own(startWorker({ ...workerOptions, ...options })),
    store: (values, options) => own(disk(values, { path: root, ...options })),
    /** Its patience is long, so that a busy machine fails no test. */
    executor: (options) =>
      new BullMQExecutor({ connection: redis.url, queue: 'test', timeout: 30_000, ...options }),
    /** A replica of the server, once it is up to date. */
    async replica() {
      const args = ['--replicaof', '127.0.0.1', String(redis.port), '--dbfilename', 'replica.rdb'];
      await this.client().config('SET', 'repl-diskless-sync-delay', '0');
      const replica = await own(startRedis(folder, { args }));
      await replica.printed('Finished with success');
      return replica;
    },
    proxy: () => own(startProxy(redis.port)),
    restartRedis: () => own(startRedis(folder, { port: redis.port, args: redisArgs })),
    client(url = redis.url) {
      const client = new Redis(url).on('error', () => {});
      owned.push({ close: () => client.disconnect() });
      return client;
    },
    /** The `args` of the kernel `gated`, and the means to watch and to release it. */
    gate(at) {
      const args = { at, log: join(folder, `log${++gates}`), gate: join(folder, `gate${gates}-`) };
      const arrivals = () =>
        (existsSync(args.log) ? (readFileSync(args.log, 'utf8').match(/\d+/g) ?? []) : []).map(Number);
      return {
        args,
        arrivals,
        reached: (count = 1) => until(() => arrivals().length >= count).then(() => arrivals()[count - 1]),
        open: (pid = '') => writeFileSync(`${args.gate}${pid}`, ''),
      };
    },
    async close() {
      await Promise.all(owned.map((each) => each.close()));
      rmSync(folder, { recursive: true });
    },
  };
}

/** A test with a rig of its own. */
export function clusterTest(name, body, redisArgs) {
  test(name, { timeout: 90_000 }, async (t) => {
    const rig = await openRig(redisArgs);
    t.after(() => rig.close());
    await body(rig);
  });
}
