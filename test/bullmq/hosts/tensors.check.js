// Tensors on separate hosts. This process is the caller, and shares a host with Redis and the S3 server.
import assert from 'node:assert/strict';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { Tensor } from 'serialized-element-arrays/tensor';
import { condaFolder } from '../../../.ci/tools.js';
import { deserialize } from '../../../dist/src/bullmq/messages.js';
import { startS3 } from '../../support/s3-server.js';
import { named } from '../contract.js';
import { openRig, until } from '../rig.js';
import { contents, leftovers, RUNS, sample } from '../tensor-runs.js';
import { addHost, enterNetwork, forward, HEAD } from './network.js';

const skip = enterNetwork(condaFolder);

/** A test with a rig whose `worker` starts on a host, by default a new one. */
function hostsTest(name, body) {
  test(name, { skip, timeout: 180_000 }, async (t) => {
    const rig = await openRig(['--bind', '127.0.0.1', HEAD, '--protected-mode', 'no']);
    t.after(() => rig.close());
    const worker = async (options, host = addHost()) => ({
      ...host,
      ...(await rig.worker({ redis: `redis://${HEAD}:${rig.redis.port}`, prefix: host.prefix, ...options })),
    });
    await body({ ...rig, worker }, t);
  });
}

hostsTest('every way to run a tensor gives the bits of a local run', async (rig, t) => {
  await Promise.all([rig.worker(), rig.worker({ threads: 2 })]);
  const x = await rig.own(sample().toDisk({ path: rig.root }));
  const executor = rig.executor();
  const redis = rig.client();
  const jobsSoFar = async () => Number(await redis.get('bull:test:id'));
  for (const [name, run] of Object.entries(RUNS)) {
    await t.test(name, async () => {
      const before = await jobsSoFar();
      assert.deepEqual(await run(x, { executor }, rig.root), await run(x, {}, rig.root));
      assert.ok((await jobsSoFar()) > before);
    });
  }
  assert.deepEqual(leftovers(rig.root), []);
});

hostsTest('every way to run a tensor survives a killed worker', async (rig) => {
  const stored = await rig.own(sample().toDisk({ path: rig.root }));
  const runs = Object.values(RUNS).map((run) => ({ run, gate: rig.gate(0) }));
  const start = ({ run, gate }, options) =>
    run(stored.mapChunks(named('gatedBlock'), { args: gate.args }), options, rig.root);
  // A run may have several jobs that need the first chunk, and each keeps a thread.
  const doomed = await rig.worker({ lock: 2000, threads: 64 });
  const results = Promise.all(runs.map((each) => start(each, { executor: rig.executor() })));
  await Promise.race([results, Promise.all(runs.map(({ gate }) => gate.reached()))]);
  assert.ok(runs.every(({ gate }) => gate.arrivals()[0] === doomed.child.pid));
  await doomed.close();
  for (const { gate } of runs) gate.open();
  await rig.worker({ lock: 2000, threads: 2 });
  assert.deepEqual(await results, await Promise.all(runs.map((each) => start(each, {}))));
  assert.deepEqual(leftovers(rig.root), []);
});

hostsTest(
  "a link is cut: the other host does the work, and the first serves again when it's back",
  async (rig) => {
    const workers = await Promise.all([rig.worker({ lock: 2000 }), rig.worker({ lock: 2000 })]);
    const x = await rig.own(sample().toDisk({ path: rig.root }));
    const [gate, executor] = [rig.gate(7), rig.executor()];
    // An attempt that took effect twice would add 2.
    const written = x.write([], x.mapChunks(named('gatedBlock'), { args: gate.args }), { executor });
    const pid = await gate.reached();
    const [cut, other] = workers[0].child.pid === pid ? workers : workers.toReversed();
    cut.setLink('down');
    gate.open(other.child.pid);
    await written;
    assert.deepEqual(gate.arrivals(), [pid, other.child.pid]);

    gate.open();
    cut.setLink('up');
    await Promise.all([cut.printed('Connected to Redis again'), other.close()]);
    assert.deepEqual(await x.read({ executor }), await sample().add(1).read());
  },
);

hostsTest('the only link is cut in the middle of a save, which goes on when it is back', async (rig) => {
  const worker = await rig.worker({ lock: 1000 });
  const [gate, path] = [rig.gate(7), join(rig.root, 'x.zarr')];
  const saving = sample()
    .mapChunks(named('gatedBlock'), { args: gate.args })
    .save(path, { executor: rig.executor() });
  await gate.reached();
  worker.setLink('down');
  gate.open();
  const redis = rig.client();
  await until(async () => (await redis.exists('sea:test:workers')) === 0);
  assert.equal(existsSync(path), false);
  worker.setLink('up');
  await saving;
  assert.deepEqual(await contents(path), await sample().add(1).read());
  assert.deepEqual(readdirSync(rig.root), ['x.zarr']);
});

hostsTest('Zarr to Zarr on S3, where each host has its own keys', async (rig, t) => {
  const server = await startS3(t, ['WORKERKEYID,worker-secret']);
  const { port } = new URL(server.url);
  await rig.own(forward(HEAD, '127.0.0.1', port));
  const env = { AWS_ACCESS_KEY_ID: 'WORKERKEYID', AWS_SECRET_ACCESS_KEY: 'worker-secret' };
  await Promise.all(
    [addHost(), addHost()].flatMap((host) => [
      rig.own(forward('127.0.0.1', HEAD, port, host)),
      rig.worker({ env, 'allow-url': 's3://bucket/in' }, host),
    ]),
  );
  const open = async (url) => {
    await sample().save(url);
    return rig.own(Tensor.open(url));
  };
  const [x, hidden] = [await open('s3://bucket/in/x.zarr'), await open('s3://bucket/inner/x.zarr')];
  const z = x.subtract(x.mean({ axis: 0 })).divide(x.std({ axis: 0 }));
  const proxy = await rig.proxy();
  const executor = rig.executor({ connection: proxy.url });
  await assert.rejects(z.save('s3://bucket/z.zarr', { executor }), {
    code: 'ERR_CLUSTER',
    message: /path option/,
  });
  await assert.rejects(hidden.read({ executor, path: rig.root }), {
    code: 'ERR_CLUSTER',
    message: /--allow-url/,
  });

  server.requests.length = 0;
  await z.save('s3://bucket/z.zarr', { executor, path: rig.root });
  const readers = server.requests
    .filter(({ url }) => url.startsWith('/bucket/in/x.zarr/c/'))
    .map(({ headers }) => /Credential=(\w+)/.exec(headers.authorization)[1]);
  assert.deepEqual([...new Set(readers)], ['WORKERKEYID']);
  assert.deepEqual(await contents('s3://bucket/z.zarr'), await z.read());
  assert.deepEqual(readdirSync(rig.root), []);

  const places = proxy.links
    .flatMap(({ sent }) => [...sent.matchAll(/"spec":"([^"]+)"/g)])
    .flatMap(([, spec]) => Object.values(deserialize(spec).stages[0].kernel.args.arrays));
  assert.ok(places.length > 0);
  for (const { file } of places) assert.equal(file.storage.sealed, '');
});
