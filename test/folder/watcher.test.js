import assert from 'node:assert/strict';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { LIBRARY, startProgram } from '../support/program.js';
import { elementFiles, scratchFolder } from '../support/scratch.js';
import { until } from '../support/shared-pool.js';

const onLinux = { skip: process.platform !== 'linux' };

const STORE = 'const array = await sea.disk([1, 2]);';
/** An empty store starts no thread, which keeps these programs quick. */
const EMPTY_STORE = 'const array = await sea.SerializedElementArray.create([2]);';
const WAIT = "const timer = setInterval(() => array, 1000); console.log('ready');";

/** Runs a program with a temporary folder of its own, and says how it ended and what it left there. */
async function outcomeOf(t, source, signal) {
  const folder = scratchFolder(t);
  const program = startProgram(source, { env: { TMPDIR: folder, TEMP: folder } });
  if (signal) {
    await program.printed('ready');
    assert.equal(readdirSync(folder).length, 1);
    program.child.kill(signal);
  }
  const ended = await program.ended;
  // After a signal, it is the watcher that removes the store, a moment later.
  if (ended.signal) await until(() => readdirSync(folder).length === 0);
  const stdout = ended.stdout.replace('ready\n', '').trim();
  return {
    folder,
    stderr: ended.stderr,
    summary: [ended.signal ?? ended.status, stdout, readdirSync(folder).length],
  };
}

async function assertEnds(t, source, [ending, stdout = ''], signal) {
  const { summary, stderr } = await outcomeOf(t, source, signal);
  assert.deepEqual(summary, [ending, stdout, 0], stderr);
}

describe('a temporary store is removed', { concurrency: 2 }, () => {
  test('at the end of a program, which pending work delays and an idle pool does not', (t) =>
    assertEnds(
      t,
      `${STORE}
      const slow = (x) => new Promise((resolve) => setTimeout(resolve, 50, x + 1).unref());
      array.map(slow).then((mapped) => mapped.getCached(1)).then(console.log);
      array.map((x) => (setInterval(() => {}, 1000), x));
      await array.values().next();
      await array.lazy().values().next();`,
      [0, '3'],
    ));

  test('by process.exit while workers are writing', (t) =>
    assertEnds(
      t,
      `const onProgress = ({ done }) => done > 50 && process.exit(3);
      await sea.SerializedElementArray.generate([1e6], (i) => i, { onProgress });`,
      [3],
    ));

  test('by an uncaught error', (t) =>
    assertEnds(t, `${EMPTY_STORE} setImmediate(() => array.no.such);`, [1]));

  test('when its handle is collected, but not while a view or a pending call needs it', (t) =>
    assertEnds(
      t,
      `import { existsSync } from 'node:fs';
      import { setTimeout } from 'node:timers/promises';
      const collect = () => sea.disk(() => [], { full: true });
      const view = await sea.disk([1, 2]).then((array) => array.slice(1));
      const slow = (x) => new Promise((resolve) => setTimeout(resolve, 50, x));
      const [pathname, pending] = await sea.disk([3, 4]).then((array) => [array.pathname, array.map(slow)]);
      while (existsSync(pathname)) await collect().then(() => setTimeout(10));
      console.log(await view.get(0), await (await pending).get(1));`,
      [0, '2 4'],
    ));

  test("when the application's own worker thread ends, exits or throws", (t) =>
    assertEnds(
      t,
      `import { Worker } from 'node:worker_threads';
      const library = ${JSON.stringify(JSON.stringify(LIBRARY))};
      const run = (store, ending) => {
        const source = 'import * as sea from ' + library + ';' + store + ending;
        const worker = new Worker(new URL('data:text/javascript,' + encodeURIComponent(source)));
        return new Promise((resolve) => worker.on('error', () => {}).on('exit', resolve));
      };
      const [full, empty] = ${JSON.stringify([STORE, EMPTY_STORE])};
      console.log(await run(full, ''), await run(empty, 'process.exit(4)'), await run(empty, 'array.no.such'));`,
      [0, '0 4 1'],
    ));

  const posix = { skip: process.platform === 'win32' };
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGKILL']) {
    test(`by ${signal}, which still ends the process`, posix, (t) =>
      assertEnds(t, EMPTY_STORE + WAIT, [signal], signal),
    );
  }

  // The store must still be there when the handler has had its turn.
  const handler = `() => setImmediate(async () => {
    console.log((await import('node:fs')).existsSync(array.pathname));
    process.exitCode = 5;
    clearInterval(timer);
  })`;
  for (const [signal, method, isFirst] of [
    ['SIGINT', 'on', false],
    ['SIGTERM', 'once', true],
  ]) {
    const listen = `process.${method}('${signal}', ${handler});`;
    test(`only after the application's ${method}('${signal}') has done its work`, posix, (t) =>
      assertEnds(t, (isFirst ? listen + EMPTY_STORE : EMPTY_STORE + listen) + WAIT, [5, 'true'], signal),
    );
  }

  test(
    "by Ctrl-C, which ends a busy loop at once and reaches the process's whole group",
    onLinux,
    async (t) => {
      const folder = scratchFolder(t);
      const { child, printed, ended } = startProgram(
        `${EMPTY_STORE} const kept = await sea.diskDict({}, { name: 'kept' });
      (await import('node:fs')).writeSync(1, 'ready');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);`,
        { via: ['setsid'], env: { TMPDIR: folder } },
      );
      await printed('ready');
      process.kill(-child.pid, 'SIGINT');
      assert.equal((await ended).signal, 'SIGINT');
      await until(() => readdirSync(folder).length === 1 && readdirSync(join(folder, 'kept')).length === 2);
    },
  );

  test("when the application's own worker thread is terminated", (t) =>
    assertEnds(
      t,
      `import { once } from 'node:events';
      import { existsSync } from 'node:fs';
      import { setTimeout } from 'node:timers/promises';
      import { Worker } from 'node:worker_threads';
      const source = ${JSON.stringify(`import * as sea from ${JSON.stringify(LIBRARY)}; ${EMPTY_STORE}
        (await import('node:worker_threads')).parentPort.postMessage(array.pathname); setInterval(() => array, 1000);`)};
      const worker = new Worker(new URL('data:text/javascript,' + encodeURIComponent(source)));
      const [pathname] = await once(worker, 'message');
      await worker.terminate();
      while (existsSync(pathname)) await setTimeout(5);`,
      [0],
    ));

  test('when a handler sends the signal again to end the process', posix, (t) =>
    assertEnds(
      t,
      `process.once('SIGINT', () => process.kill(process.pid, 'SIGINT')); ${EMPTY_STORE} ${WAIT}`,
      ['SIGINT'],
      'SIGINT',
    ),
  );

  test('unless cleanup is false or it has a name', async (t) => {
    const source = `await (await sea.disk([1], { cleanup: false })).close(); await sea.disk([1], { name: 'kept' });`;
    const { summary, folder, stderr } = await outcomeOf(t, source);
    assert.deepEqual([summary, elementFiles(folder).length], [[0, '', 2], 2], stderr);
  });
});

test('a store adds no listener but one for exit, patches nothing, and runs no preloaded module again', async (t) => {
  const folder = scratchFolder(t);
  const preload = join(folder, 'preload.cjs');
  writeFileSync(preload, "require('fs').writeFileSync(__dirname + '/loaded-' + process.pid, '');");
  const { stdout, stderr } = await startProgram(
    `import assert from 'node:assert/strict';
    const state = () => [process.emit, process.reallyExit, process.kill, process.eventNames().filter((name) => name !== 'exit')];
    const before = state();
    ${EMPTY_STORE}
    assert.deepEqual(state(), before);
    (await import('node:fs')).writeSync(1, String(process.pid));
    process.kill(process.pid, 'SIGKILL');`,
    { env: { TMPDIR: folder, TEMP: folder, NODE_OPTIONS: `--require ${JSON.stringify(preload)}` } },
  ).ended;
  assert.equal(stderr, '');
  await until(() => !readdirSync(folder).some((name) => name.startsWith('sea')));
  assert.deepEqual(readdirSync(folder).sort(), [`loaded-${stdout}`, 'preload.cjs']);
});
