import assert from 'node:assert/strict';
import { join } from 'node:path';
import { Worker } from 'bullmq';
import { SerializedElementArray } from 'serialized-element-arrays';
import { launchWorker } from '../support/cluster.js';
import { startProgram } from '../support/program.js';
import { named, range, workFiles } from './contract.js';
import { clusterTest, until } from './rig.js';

for (const from of ['nothing', 'an old snapshot']) {
  clusterTest(`a map in place survives a restart of Redis from ${from}`, async (rig) => {
    await Promise.all([rig.worker({ lock: 1000 }), rig.worker({ lock: 1000 })]);
    const array = await rig.store(range(300));
    const [early, late] = [rig.gate(20), rig.gate(250)];
    const mapped = array
      .lazy()
      .map(named('gated'), { args: early.args })
      .map(named('gated'), { args: late.args })
      .toDisk({ into: array, executor: rig.executor() });
    await early.reached();
    if (from !== 'nothing') await rig.client().save();
    early.open();
    await late.reached();
    await rig.redis.close();
    late.open();
    await rig.restartRedis();
    await mapped;
    assert.deepEqual(await array.toArray(), range(300, 2));
    await until(() => workFiles(rig.root).length === 0);
  });
}

clusterTest('a call survives the loss of its connections', async (rig) => {
  await rig.worker();
  const client = rig.client();
  const array = await rig.store(range(300));
  let reports = 0;
  const onProgress = () => {
    if (++reports % 10 === 0 && reports <= 30)
      client.client('KILL', 'TYPE', reports === 20 ? 'normal' : 'pubsub');
  };
  await array.map(named('increment'), { into: array, executor: rig.executor(), onProgress });
  assert.ok(reports >= 30);
  assert.deepEqual(await array.toArray(), range(300, 1));
  await until(() => workFiles(rig.root).length === 0);
});

for (const [fate, signal] of [
  ['stops', 'SIGKILL'],
  ['freezes', 'SIGSTOP'],
]) {
  clusterTest(`when Redis ${fate} for good, calls reject and a worker can still be stopped`, async (rig) => {
    const worker = await rig.worker();
    const array = await rig.store(range(5));
    const gate = rig.gate(0);
    const executor = rig.executor({ timeout: 1500 });
    const mapped = array.map(named('gated'), { args: gate.args, executor });
    await gate.reached();
    rig.redis.child.kill(signal);
    worker.child.kill('SIGTERM');
    gate.open();
    const refusal = { code: 'ERR_CLUSTER', message: /Can't use Redis at 127\.0\.0\.1:\d+/ };
    await assert.rejects(mapped, refusal);
    await assert.rejects(array.sum({ executor }), refusal);
    await executor.close();
    assert.equal((await worker.ended).status, 0);
  });
}

clusterTest('a worker that cannot reach Redis says so and exits', async (rig) => {
  await rig.redis.close();
  const { status, output } = await launchWorker(rig.workerOptions).ended;
  assert.equal(status, 1);
  assert.match(output, /^[^\n]*Can't use Redis at 127\.0\.0\.1:\d+: connect ECONNREFUSED[^\n]*\n$/);
});

clusterTest('a call rejects when something else takes its jobs', async (rig) => {
  const thief = new Worker('test', async () => {}, { connection: { url: rig.redis.url } }).on(
    'error',
    () => {},
  );
  const sum = (await rig.store([1])).sum({ executor: rig.executor() });
  await assert
    .rejects(sum, { code: 'ERR_CLUSTER', message: /keep leaving the queue/ })
    .finally(() => thief.close());
});

clusterTest('the jobs of a killed caller are dropped, and resume does the rest', async (rig) => {
  await rig.worker();
  const source = await rig.store(range(100), { name: 'source' });
  await source.close();
  const gate = rig.gate(50);
  const caller = startProgram(`
    const { BullMQExecutor } = await import(${JSON.stringify(new URL('../../dist/src/bullmq/index.js', import.meta.url))});
    const executor = new BullMQExecutor({ connection: '${rig.redis.url}', queue: 'test', timeout: 30000 });
    const source = await sea.SerializedElementArray.open(${JSON.stringify(source.pathname)});
    const onProgress = ({ done }) => done > 20 && console.log('under way');
    await source.map(${JSON.stringify(named('gated'))}, { name: 'result', args: ${JSON.stringify(gate.args)}, executor, onProgress });`);
  await Promise.all([gate.reached(), caller.printed('under way')]);
  caller.child.kill('SIGKILL');
  await caller.ended;
  const client = rig.client();
  await until(async () => (await client.exists('bull:test:wait', 'bull:test:active')) === 0);

  gate.open();
  const into = await rig.own(SerializedElementArray.open(join(rig.root, 'result')));
  const left = 100 - into.assignedCount;
  assert.ok(left >= 50 && left < 80);
  const totals = new Set();
  const onProgress = ({ total }) => totals.add(total);
  const reopened = await rig.own(SerializedElementArray.open(source.pathname));
  await reopened.map(named('gated'), {
    args: gate.args,
    into,
    resume: true,
    executor: rig.executor(),
    onProgress,
  });
  assert.deepEqual([...totals], [left]);
  assert.deepEqual(await into.toArray(), range(100, 1));
  assert.deepEqual(workFiles(rig.root), []);
});

clusterTest('two callers share a queue, and the failure of one does not touch the other', async (rig) => {
  await rig.worker({ threads: 2, 'allow-inline': true });
  const array = await rig.store(range(300));
  const shift = (amount) =>
    rig.own(array.map((x, _, { args }) => x + args, { args: amount, executor: rig.executor() }));
  const failing = array.map((x) => (x === 99 ? x.no.such : x), { executor: rig.executor() });
  const [one, other] = await Promise.all([shift(1), shift(1000), assert.rejects(failing, { index: 99 })]);
  assert.deepEqual(await one.toArray(), range(300, 1));
  assert.deepEqual(await other.toArray(), range(300, 1000));
});
