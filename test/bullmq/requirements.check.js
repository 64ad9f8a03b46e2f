// The ACL in the manual, and the lowest versions in package.json, are enough.
import assert from 'node:assert/strict';
import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { installLowestPeers, launch, launchWorker } from '../support/cluster.js';
import { ROOT } from '../support/doc-samples.js';
import { named, range } from './contract.js';
import { clusterTest } from './rig.js';

const manual = readFileSync(join(ROOT, 'docs/cluster.md'), 'utf8');
const RULES = /^ACL SETUSER \w+ on >\w+ (.*)$/m.exec(manual)[1].replaceAll('tiles', 'test').split(' ');

/** Makes a user with the manual's rules and some changes, and returns its URL. */
async function userWith(rig, name, ...changes) {
  await rig.client().acl('SETUSER', name, 'on', '>secret', ...RULES, ...changes);
  return rig.redis.url.replace('//', `//${name}:secret@`);
}

clusterTest("the manual's ACL is enough for results, refusals, stalls and cancelling", async (rig) => {
  const url = await userWith(rig, 'sea');
  await Promise.all([1, 2].map(() => rig.worker({ redis: url, lock: 1000 })));
  const executor = rig.executor({ connection: url });
  const array = await rig.store(range(50));
  assert.equal(await array.sum({ executor }), 1225);
  await assert.rejects(
    array.map((x) => x, { executor }),
    /--allow-inline/,
  );

  const gate = rig.gate(20);
  const controller = new AbortController();
  const mapped = array.map(named('gated'), { args: gate.args, executor, signal: controller.signal });
  process.kill(await gate.reached(), 'SIGKILL');
  await gate.reached(2);
  controller.abort();
  await assert.rejects(mapped, { name: 'AbortError' });
  assert.deepEqual(await rig.client().acl('LOG'), []);
});

clusterTest('a worker that lacks a right says so, and does not listen', async (rig) => {
  const cases = [
    [['-info'], /may not run INFO/],
    [['-bzpopmin', '-xadd'], /may not run BZPOPMIN, XADD/],
    [['resetchannels'], /may not run PUBLISH/],
    [['resetkeys', '~sea:test:*'], /may not run DEL/],
    [['-eval'], /NOPERM.*eval/],
  ];
  for (const [n, [changes, message]] of cases.entries()) {
    const redis = await userWith(rig, `user${n}`, ...changes);
    const { status, output } = await launchWorker({ ...rig.workerOptions, redis }).ended;
    assert.match(output, message);
    assert.match(output, /ACL rights/);
    assert.doesNotMatch(output, /Listening|secret/);
    assert.equal(status, 1);
  }
});

clusterTest('a worker that loses a right says so, and exits', async (rig) => {
  const worker = await rig.worker({ redis: await userWith(rig, 'sea') });
  await userWith(rig, 'sea', '-rpoplpush');
  const { status, output } = await worker.ended;
  assert.match(output, /ACL rights/);
  assert.equal(status, 1);
});

clusterTest('a caller that lacks a right says so', async (rig) => {
  await rig.worker();
  const array = await rig.store([1]);
  for (const [n, change] of ['-info', 'resetchannels', '-xadd', '-pubsub'].entries()) {
    const executor = rig.executor({ connection: await userWith(rig, `user${n}`, change) });
    await assert.rejects(array.map(named('gated'), { args: rig.gate().args, executor }), {
      code: 'ERR_CLUSTER',
      message: /ACL rights/,
    });
  }
});

clusterTest('the lowest versions of the peers run a call through a failover', async (rig) => {
  const peers = installLowestPeers();
  const copy = join(rig.folder, 'copy');
  for (const name of ['dist', 'package.json'])
    cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  mkdirSync(join(copy, 'node_modules'));
  for (const name of readdirSync(join(ROOT, 'node_modules')))
    symlinkSync(
      join(['bullmq', 'ioredis'].includes(name) ? peers : join(ROOT, 'node_modules'), name),
      join(copy, 'node_modules', name),
    );

  const [replica, proxy, gate] = [await rig.replica(), await rig.proxy(), rig.gate(20)];
  await rig.worker({ command: join(copy, 'dist/src/cli/main.js'), redis: proxy.url, lock: 2000 });
  writeFileSync(
    join(copy, 'main.js'),
    `import { disk } from 'serialized-element-arrays';
    import { BullMQExecutor } from 'serialized-element-arrays/bullmq';
    const executor = new BullMQExecutor({ connection: '${proxy.url}', queue: 'test', timeout: 30000 });
    const array = await disk(new Array(50).fill(1), { path: ${JSON.stringify(rig.root)} });
    const mapped = array.lazy().map(${JSON.stringify(named('gated'))}, { args: ${JSON.stringify(gate.args)} });
    console.log(String(await mapped.sum({ executor })));
    await array.close();`,
  );
  const { ended } = launch(process.execPath, [join(copy, 'main.js')]);
  await Promise.race([gate.reached(), ended]);
  await rig.client(replica.url).replicaof('NO', 'ONE');
  proxy.target = replica.port;
  await rig.client().replicaof('127.0.0.1', replica.port);
  gate.open();
  assert.deepEqual(await ended, { status: 0, output: '100\n' });
});
