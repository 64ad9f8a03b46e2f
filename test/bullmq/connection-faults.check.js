import assert from 'node:assert/strict';
import { launchWorker } from '../support/cluster.js';
import { named, range, workFiles } from './contract.js';
import { clusterTest, until } from './rig.js';

const SILENT = { dropsRequests: true, dropsReplies: true };
const isSubscriber = ({ sent }) => /\bsubscribe\b/i.test(sent);
const isBlocking = ({ sent }) => /\nbzpopmin\r/i.test(sent);
const isAnswer = (request) => request.includes('\r\nanswer\r\n');

/** Starts to add 1 in place, which shows a job that takes effect twice, and stops at one element. */
async function pausedMap(rig, options, length = 60) {
  const array = await rig.store(range(length));
  const gate = rig.gate(length >> 1);
  const mapped = array.map(named('gated'), { args: gate.args, into: array, executor: rig.executor(options) });
  await Promise.race([gate.reached(), mapped]);
  return {
    gate,
    mapped,
    array,
    async finish() {
      gate.open();
      await mapped;
      assert.deepEqual(await array.toArray(), range(length, 1));
      await until(() => workFiles(rig.root).length === 0);
    },
  };
}

/** Makes the replica the primary, and the primary its replica. */
async function failOver(rig, replica) {
  const primary = rig.client();
  await primary.call('FAILOVER', 'TO', '127.0.0.1', replica.port);
  await until(async () => /role:slave.*no-failover/s.test(await primary.info('replication')));
}

for (const [which, side, choose] of [
  ["the caller's subscriber", 'caller', isSubscriber],
  ["the caller's commands", 'caller', (link) => !isSubscriber(link)],
  ["the worker's commands", 'worker', (link) => !isBlocking(link)],
]) {
  clusterTest(`a call survives when the connection for ${which} falls silent`, async (rig) => {
    const proxies = { caller: await rig.proxy(), worker: await rig.proxy() };
    await rig.worker({ redis: proxies.worker.url });
    await until(() => proxies.worker.links.some(isBlocking));
    const { finish, gate } = await pausedMap(rig, { connection: proxies.caller.url });
    const { links } = proxies[side];
    assert.equal(links.filter(choose).length, 1);
    Object.assign(links.find(choose), SILENT);
    if (choose === isSubscriber) await until(() => links.filter(isSubscriber).length === 2);
    await finish();
    assert.ok(links.length > 2);
    assert.equal(gate.arrivals().length, 1);
  });
}

clusterTest('an answer that the subscriber missed is fetched, and not computed again', async (rig) => {
  const proxy = await rig.proxy();
  await rig.worker();
  const { finish, gate } = await pausedMap(rig, { connection: proxy.url });
  Object.assign(proxy.links.find(isSubscriber), SILENT);
  await finish();
  assert.equal(gate.arrivals().length, 1);
});

clusterTest('an idle worker replaces its silent connections, even in their handshake', async (rig) => {
  const proxy = await rig.proxy();
  await rig.worker({ redis: proxy.url });
  await until(() => proxy.links.some(isBlocking));
  for (const link of proxy.links) Object.assign(link, SILENT);
  proxy.onRequest = (link) => proxy.links.indexOf(link) < 4 && Object.assign(link, SILENT);
  await until(() => proxy.links.slice(4).some(isBlocking));
  await (await pausedMap(rig)).finish();
});

clusterTest('healthy connections are kept while nothing happens', async (rig) => {
  const proxy = await rig.proxy();
  await rig.worker({ redis: proxy.url });
  const { finish } = await pausedMap(rig, { connection: proxy.url });
  await until(() => proxy.links.find(isSubscriber).sent.match(/\nping\r/gi)?.length >= 3);
  await finish();
  assert.equal(proxy.links.length, 4);
});

clusterTest('a worker keeps the files of an answer whose reply it never got', async (rig) => {
  const [caller, proxy] = [await rig.proxy(), await rig.proxy()];
  const worker = await rig.worker({ redis: proxy.url });
  const { gate, finish } = await pausedMap(rig, { connection: caller.url }, 1);
  const client = rig.client();
  const [record] = await client.keys('sea:test:call:*');
  // The caller is kept from the answer, and Redis forgets it before the worker sends it again.
  caller.onRequest = (link) => Object.assign(link, SILENT);
  for (const link of caller.links) Object.assign(link, SILENT);
  proxy.onRequest = (link, request) => {
    if (!isAnswer(request)) return;
    link.dropsReplies = true;
    proxy.onRequest = undefined;
  };
  gate.open();
  await until(async () => (await client.hvals(record)).some((value) => value.includes('"answer"')));
  await client.del(record);
  await worker.printed('Connected to Redis again');
  await until(async () => (await client.exists('bull:test:active')) === 0);
  assert.equal(workFiles(rig.root).length, 1);
  caller.onRequest = undefined;
  await finish();
});

clusterTest('callers and workers follow a failover', async (rig) => {
  const [replica, proxy] = [await rig.replica(), await rig.proxy()];
  await rig.worker({ redis: proxy.url, lock: 2000 });
  const { finish } = await pausedMap(rig, { connection: proxy.url });
  // As when a DNS name moves: open connections stay with the old primary.
  await failOver(rig, replica);
  proxy.target = replica.port;
  await finish();
  await (await pausedMap(rig, { connection: replica.url })).finish();
});

clusterTest('an idle worker follows a failover to a replica that was behind', async (rig) => {
  const [replica, proxy] = [await rig.replica(), await rig.proxy()];
  await rig.client(replica.url).replicaof('NO', 'ONE');
  await rig.worker({ redis: proxy.url });
  proxy.target = replica.port;
  await rig.client().replicaof('127.0.0.1', replica.port);
  await (await pausedMap(rig, { connection: replica.url })).finish();
});

clusterTest('an address that leads only to a replica is named as the cause', async (rig) => {
  const { url } = await rig.replica();
  const message = /Can't use Redis at .*READONLY.*leads to the primary/;
  const { ended } = launchWorker({ ...rig.workerOptions, redis: url });
  const sum = (await rig.store([1])).sum({ executor: rig.executor({ connection: url, timeout: 3000 }) });
  await assert.rejects(sum, { code: 'ERR_CLUSTER', message });
  const { status, output } = await ended;
  assert.equal(status, 1);
  assert.match(output, message);
  assert.doesNotMatch(output, /Listening/);
});

clusterTest('a full Redis is named as the cause, and the worker serves on once it has room', async (rig) => {
  const worker = await rig.worker({ lock: 1000 });
  const client = rig.client();
  const { gate, mapped, array } = await pausedMap(rig, { timeout: 3000 });
  await client.config('SET', 'maxmemory', '1');
  await client.config('RESETSTAT');
  gate.open();
  const full = { code: 'ERR_CLUSTER', message: /OOM .*maxmemory/ };
  await assert.rejects(mapped, full);
  const rejections = Number(/errorstat_OOM:count=(\d+)/.exec(await client.info('errorstats'))[1]);
  assert.ok(rejections < 500, `Something asked ${rejections} times`);
  await assert.rejects(array.sum({ executor: rig.executor() }), full);
  await worker.printed('OOM');
  assert.ok((await array.toArray()).every((value, n) => value === n || value === n + 1));
  await until(() => workFiles(rig.root).length === 0);
  await client.config('SET', 'maxmemory', '0');
  await (await pausedMap(rig)).finish();
});
