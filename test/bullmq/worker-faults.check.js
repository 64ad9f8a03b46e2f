import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { SerializedElementArray } from 'serialized-element-arrays';
import { named, range, workFiles } from './contract.js';
import { clusterTest, until } from './rig.js';

const lock = 1000;

clusterTest('the job of a killed worker goes to another, and its files are removed', async (rig) => {
  await Promise.all([rig.worker({ lock }), rig.worker({ lock })]);
  const array = await rig.store(range(400));
  const gate = rig.gate(201);
  const mapped = array.map(named('gated'), { args: gate.args, into: array, executor: rig.executor() });
  process.kill(await gate.reached(), 'SIGKILL');
  gate.open();
  await mapped;
  assert.equal(new Set(gate.arrivals()).size, 2);
  assert.deepEqual(await array.toArray(), range(400, 1));
  assert.deepEqual(workFiles(rig.root), []);
});

clusterTest('a worker that wakes after its job has run elsewhere overwrites nothing', async (rig) => {
  const workers = await Promise.all([rig.worker({ lock }), rig.worker({ lock })]);
  const array = await rig.store(range(400), { name: 'kept' });
  const gate = rig.gate(201);
  const mapped = array.map(named('gated'), { args: gate.args, into: array, executor: rig.executor() });
  const pid = await gate.reached();
  process.kill(pid, 'SIGSTOP');
  gate.open();
  await mapped;
  assert.equal(gate.arrivals().length, 2);
  assert.deepEqual(await array.toArray(), range(400, 1));

  await array.setRange(0, range(400, 1000));
  const sleeper = workers.find(({ child }) => child.pid === pid);
  sleeper.child.kill('SIGCONT');
  sleeper.child.kill('SIGTERM');
  assert.equal((await sleeper.ended).status, 0);
  assert.deepEqual(workFiles(rig.root), []);
  await array.close();
  const reopened = await rig.own(SerializedElementArray.open(array.pathname));
  assert.deepEqual(await reopened.toArray(), range(400, 1000));
});

clusterTest('a job that runs twice at once takes effect once', async (rig) => {
  await Promise.all([rig.worker({ lock }), rig.worker({ lock })]);
  const array = await rig.store([10]);
  const gate = rig.gate(0);
  const mapped = array.map(named('gated'), { args: gate.args, into: array, executor: rig.executor() });
  const pid = await gate.reached();
  process.kill(pid, 'SIGSTOP');
  await gate.reached(2);
  process.kill(pid, 'SIGCONT');
  gate.open();
  await mapped;
  await until(() => workFiles(rig.root).length === 0);
  assert.equal(await array.get(0), 11);
});

clusterTest('a kernel that blocks its thread for longer than the lock runs once', async (rig) => {
  await Promise.all([rig.worker({ lock: 2 * lock }), rig.worker({ lock: 2 * lock })]);
  const gate = rig.gate(1);
  const mapped = (await rig.store(range(4))).map(named('gated'), {
    args: gate.args,
    executor: rig.executor(),
  });
  await gate.reached();
  await sleep(4.5 * lock);
  gate.open();
  assert.deepEqual(await (await rig.own(mapped)).toArray(), range(4, 1));
  assert.equal(gate.arrivals().length, 1);
});

clusterTest('a job that kills three workers rejects, and spares the fourth', async (rig) => {
  const workers = await Promise.all(range(4).map(() => rig.worker({ lock })));
  const mapped = (await rig.store([1])).map(named('crash'), { executor: rig.executor() });
  await assert.rejects(mapped, { code: 'ERR_WORKER_DIED', index: 0 });
  assert.equal(workers.filter(({ child }) => child.signalCode === null).length, 1);
});

clusterTest('on SIGTERM a worker finishes its job, takes no other, and exits', async (rig) => {
  const first = await rig.worker();
  const gate = rig.gate();
  const mapped = (await rig.store(range(3))).map(named('gated'), {
    args: gate.args,
    executor: rig.executor(),
  });
  await gate.reached();
  first.child.kill('SIGTERM');
  await first.printed('Stopping');
  gate.open();
  assert.equal((await first.ended).status, 0);
  const second = await rig.worker();
  assert.deepEqual(await (await rig.own(mapped)).toArray(), [1, 2, 3]);
  assert.deepEqual(
    gate.arrivals(),
    [first, second, second].map(({ child }) => child.pid),
  );
});

clusterTest('a call rejects when no worker is listening, and leaves no job', async (rig) => {
  await rig.worker({ queue: 'another' });
  const mapped = (await rig.store(range(20))).map(named('increment'), {
    executor: rig.executor({ timeout: 1500 }),
  });
  await assert.rejects(mapped, {
    code: 'ERR_CLUSTER',
    message: /No worker is listening on the queue 'test'/,
  });
  assert.equal(await rig.client().llen('bull:test:wait'), 0);
});

clusterTest('a call rejects when its only worker freezes', async (rig) => {
  await rig.worker();
  const gate = rig.gate(0);
  const options = { args: gate.args, executor: rig.executor({ timeout: 1500 }) };
  const mapped = (await rig.store([1])).map(named('gated'), options);
  process.kill(await gate.reached(), 'SIGSTOP');
  await assert.rejects(mapped, { code: 'ERR_CLUSTER', message: /No worker/ });
});
