import assert from 'node:assert/strict';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { drain } from '../support/arrays.js';
import { runProgram } from '../support/program.js';
import { scratchFolder } from '../support/scratch.js';
import { MiB, sharedCounters, sharedPool, until } from '../support/shared-pool.js';

const { store, generate } = sharedPool({ threads: 2, maxInFlightBytes: 5 * MiB });

test('reads, writes and loops go on while kernels fill the threads and the budget', async () => {
  const [source, other] = await Promise.all([store([0, 1, 2].map(() => new Uint8Array(MiB))), store([1])]);
  const args = sharedCounters(2);
  const mapping = source.map(
    (_, __, { args }) => {
      Atomics.add(args, 0, 1);
      return Atomics.wait(args, 1, 0, 60_000);
    },
    { args },
  );
  await until(() => args[0] === 2);
  const large = new Uint8Array(6 * MiB).fill(1);
  await other.set(0, large);
  assert.deepEqual([await other.get(0), await drain(other), args[0]], [large, [large], 2]);
  Atomics.store(args, 1, 1);
  Atomics.notify(args, 1);
  assert.ok(!(await (await mapping).toArray()).includes('timed-out'));
});

test('a computation goes on while reads never stop', async () => {
  const array = await store([1]);
  let isDone = false;
  const readers = Array.from({ length: 64 }, async () => {
    while (!isDone) await array.get(0);
  });
  assert.equal(await array.sum(), 1);
  isDone = true;
  await Promise.all(readers);
});

test('an abort does not wait for a kernel that is blocked in a system call', {
  skip: process.platform === 'win32',
}, async (t) => {
  const gate = join(scratchFolder(t), 'gate');
  const [running, stop] = [sharedCounters(1), new AbortController()];
  const blocked = generate(
    [1],
    async (_, { args }) => {
      const { execFileSync } = await import('node:child_process');
      Atomics.store(args.running, 0, 1);
      execFileSync('sh', ['-c', 'until [ -e "$0" ]; do sleep 0.05; done; rm "$0"', args.gate], {
        timeout: 60_000,
      });
    },
    { args: { running, gate }, signal: stop.signal },
  );
  await until(() => running[0] === 1);
  stop.abort('enough');
  await assert.rejects(blocked, (reason) => reason === 'enough');
  // The command removes this file, which shows that it was still running.
  writeFileSync(gate, '');
  await until(() => !existsSync(gate));
});

test('every line that a kernel prints arrives, even if the program exits at once', async () => {
  const { stdout, stderr } = await runProgram(`
    await sea.SerializedElementArray.generate([3], (index) => {
      for (let n = 0; n < 50; n++) console.log('out'), console.error('err');
      if (index === 2) throw new Error('last');
    }, { pool: new sea.WorkerPool({ threads: 1 }) }).catch(() => process.exit());`);
  assert.deepEqual([stdout, stderr], ['out\n'.repeat(150), 'err\n'.repeat(150)]);
});
