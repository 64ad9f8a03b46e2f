import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, it } from 'node:test';
import { ElementArray, SerializedElementArray, WorkerPool } from 'serialized-element-arrays';
import { runProgram } from '../support/program.js';
import { executorContract, named, range } from './contract.js';
import { openRig, until } from './rig.js';

describe('BullMQExecutor', { timeout: 300_000 }, () => {
  let rig;
  let executor;
  const contractPath = () => join(rig.root, 'contract');
  before(async () => {
    rig = await openRig();
    mkdirSync(contractPath());
    await Promise.all([1, 2].map((threads) => rig.worker({ threads, 'allow-inline': true })));
    executor = rig.executor();
  });
  after(async () => {
    await executor.close();
    await rig.close();
  });

  executorContract(() => ({ path: contractPath(), executor }));

  it("runs kernels in the workers' processes, and counts their files in the caller's pool", async () => {
    const pool = new WorkerPool();
    const array = await rig.store(range(40), { pool });
    const pids = await rig.own(array.map(() => process.pid, { executor }));
    assert.deepEqual([pool.stats.reads, pool.stats.writes], [40, 80]);
    assert.ok(!(await pids.toArray()).includes(process.pid));
  });

  it('sends no element through Redis', async () => {
    const client = rig.client();
    const traffic = async () => {
      const stats = await client.info('stats');
      return Number(/total_net_input_bytes:(\d+)/.exec(stats)[1]);
    };
    const element = new Float64Array(2 ** 19).fill(1);
    const array = await rig.store([element, element, element]);
    const start = await traffic();
    const sum = await array.lazy().add(element).sum({ executor });
    const copies = await array.lazy().toArray({ executor });
    await rig.own(array.map((x) => x, { executor }));
    assert.deepEqual([sum[7], copies[2][7]], [6, 1]);
    assert.ok((await traffic()) - start < element.byteLength / 4);
  });

  it('keeps a bounded number of jobs in Redis, and none afterwards', async () => {
    const client = rig.client();
    const jobKeys = async () => (await client.keys('bull:test:*-*')).filter((key) => /-\d+$/.test(key));
    const counts = [];
    const onProgress = () => counts.push(jobKeys().then((keys) => keys.length));
    const options = { path: rig.root, executor, onProgress };
    const array = await rig.own(SerializedElementArray.generate([5000], (i) => i, options));
    assert.equal(await array.sum({ executor }), (4999 * 5000) / 2);
    // A window of six, and one job for each thread that has answered and is about to be removed.
    assert.ok(counts.length > 18 && Math.max(...(await Promise.all(counts))) <= 9);
    await until(async () => (await jobKeys()).length === 0);
    assert.deepEqual(await client.keys('sea:test:call:*'), []);
    assert.ok((await client.xlen('bull:test:events')) < 300);
  });

  it('takes options or a client as its connection, and leaves the client open', async () => {
    const client = rig.client();
    const array = await rig.store([1, 2]);
    for (const connection of [{ host: '127.0.0.1', port: rig.redis.port }, { url: rig.redis.url }, client]) {
      const other = rig.executor({ connection });
      assert.equal(await array.sum({ executor: other }), 3);
      await other.close();
    }
    assert.equal(await client.ping(), 'PONG');
  });

  it('waits for a pending call when it is closed, and refuses the next', async () => {
    const other = rig.executor();
    const array = await rig.store(range(5));
    const events = [];
    const sum = array.sum({ executor: other, onProgress: ({ done }) => events.push(done) });
    await other.close();
    assert.equal(events.at(-1), 5);
    assert.equal(await sum, 10);
    await assert.rejects(array.sum({ executor: other }), { code: 'ERR_CLOSED' });
  });

  it('keeps no process alive, whether it is closed or not', async () => {
    const { status, stdout, stderr } = await runProgram(`
      const { BullMQExecutor } = await import(${JSON.stringify(new URL('../../dist/src/bullmq/index.js', import.meta.url))});
      const options = { connection: '${rig.redis.url}', queue: 'test', timeout: 30000 };
      const array = await sea.disk(new Array(100).fill(2), { path: ${JSON.stringify(rig.root)} });
      console.log(await array.sum({ executor: new BullMQExecutor(options) }));
      const executor = new BullMQExecutor(options);
      await array.lazy().values({ executor }).next();
      await executor.close();`);
    assert.deepEqual({ status, stdout, stderr }, { status: 0, stdout: '200\n', stderr: '' });
  });

  it('passes results through the folder given as path', async () => {
    const path = join(rig.root, 'elsewhere');
    const array = await rig.store(['a']);
    assert.deepEqual(await array.lazy().toArray({ executor: rig.executor({ path }) }), ['a']);
    assert.ok(existsSync(path) && readdirSync(path).length === 0);
    writeFileSync(join(path, 'file'), '');
    const blocked = array.lazy().toArray({ executor: rig.executor({ path: join(path, 'file', 'below') }) });
    await assert.rejects(blocked, { code: 'ERR_CLUSTER', message: /writable folder as its path/ });
  });

  it('refuses shared memory, and arrays that only the caller can read', async () => {
    const array = await rig.store([1]);
    const args = new Int32Array(new SharedArrayBuffer(4));
    await assert.rejects(array.map(named('increment'), { args, executor }), {
      code: 'ERR_UNSUPPORTED_VALUE',
      message: /Shared memory/,
    });
    const computed = new (class extends ElementArray {
      readElement = (index) => index;
    })([1]);
    const refusal = { code: 'ERR_INVALID_ARGUMENT', message: /Store it first/ };
    await assert.rejects(computed.map(named('increment'), { executor }), refusal);
    await assert.rejects(array.map(named('increment'), { inputs: { computed }, executor }), refusal);
  });
});
