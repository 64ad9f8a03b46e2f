import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { runProgram } from '../support/program.js';
import { elementFiles, scratchFolder } from '../support/scratch.js';
import { sharedPool, upTo } from '../support/shared-pool.js';

const { store, create } = sharedPool({ threads: 1 });

test('a kernel that calls process.exit fails its own call, and strands no other', async (t) => {
  const path = scratchFolder(t);
  const array = await store(upTo(20));
  const dying = array.map((x) => (x === 13 ? process.exit(0) : x), { path });
  const others = Promise.all([array.get(3), array.treeReduce((a, b) => a + b)]);
  await assert.rejects(dying, { code: 'ERR_WORKER_DIED', index: 13, message: /^Element 13 .*process\.exit/ });
  assert.deepEqual(await others, [3, 190]);
  assert.deepEqual(readdirSync(path), []);
});

test('after an uncaught error in a kernel, into matches its files and can be resumed', async () => {
  const [array, into] = [await store(upTo(20)), await create([20])];
  const dying = (x) => (x === 13 ? new Promise(() => setImmediate(() => x.no.such)) : x);
  await assert.rejects(array.map(dying, { into }), { code: 'ERR_WORKER_DIED', index: 13 });
  assert.ok(into.assignedCount > 0 && !into.has(13));
  assert.equal(elementFiles(into.pathname).length, into.assignedCount);
  await array.map((x) => x, { into, resume: true });
  assert.deepEqual(await into.toArray(), upTo(20));
});

test('an error that a kernel leaves for later is a warning, and fails no other call', async () => {
  const { stdout, stderr } = await runProgram(`
    const array = await sea.disk([1], { pool: new sea.WorkerPool({ threads: 1 }) });
    const flags = new Int32Array(new SharedArrayBuffer(8));
    const careless = (_, __, { args }) => void setInterval(() => {
      if (Atomics.load(args, 0) && Atomics.add(args, 1, 1) === 0) throw new Error('too late');
    }, 1);
    await array.lazy().map(careless, { args: flags }).toArray();
    Atomics.store(flags, 0, 1);
    while (Atomics.load(flags, 1) < 5) await array.set(0, 2);
    console.log(await array.get(0));`);
  assert.equal(stdout, '2\n', stderr);
  assert.match(stderr, /KERNEL_STRAY_ERROR.*too late/);
});

test('a kernel that runs out of memory fails with advice, and the pool goes on working', async () => {
  const { stdout, stderr } = await runProgram(
    `const array = await sea.disk([1]);
    const hoard = () => { for (const all = []; ; ) all.push(Array.from({ length: 1000 }, (_, n) => ({ n }))); };
    const error = await array.map(hoard).catch((error) => error);
    console.log(error.code, error.index, error.message.includes('max-old-space-size'), await array.get(0));`,
    // With the large young generation of Node 24 and later, V8 sometimes ends the whole process instead.
    { flags: ['--max-old-space-size=48', '--max-semi-space-size=4'] },
  );
  assert.equal(stdout, 'ERR_WORKER_DIED 0 true 1\n', stderr);
});

test('workers load without require() of an ES module, during which a stopped thread aborts Node', async () => {
  const { stdout, stderr } = await runProgram(`
    const array = await sea.disk([0]);
    const required = () => Object.keys(process.getBuiltinModule('node:module')._cache);
    const [files] = await array.lazy().map(required).toArray();
    console.log(files.filter((file) => /dist.(src|workers)/.test(file)).map((file) => file.slice(-4)).join());`);
  assert.equal(stdout, '.cjs\n', stderr);
});
