import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { SerializedElementArray } from 'serialized-element-arrays';
import { needs, succeeds } from '../support/container.js';
import { runProgram } from '../support/program.js';
import { scratchFolder } from '../support/scratch.js';
import { MiB } from '../support/shared-pool.js';

const withPrlimit = needs(succeeds(['prlimit', '--nofile=128', 'true']), 'this needs prlimit');

async function assertPrints(expected, via, source) {
  const { stdout, stderr } = await runProgram(source, { via });
  assert.equal(stdout.trim(), expected, stderr);
}

test('a pool of eight threads runs in 4 GiB of address space', withPrlimit, () =>
  assertPrints(
    // Later versions reserve several times more for each thread.
    `28 ${Number.parseInt(process.versions.node, 10) > 24 ? 3 : 8}`,
    ['prlimit', `--as=${4096 * MiB}`],
    `const pool = new sea.WorkerPool({ threads: 8 });
    const args = new Int32Array(new SharedArrayBuffer(4)).fill(-pool.threads);
    const whenAllRun = (index, { args }) => {
      Atomics.add(args, 0, 1);
      while (Atomics.load(args, 0) < 0) Atomics.wait(args, 0, Atomics.load(args, 0), 20);
      return new Float32Array(300_000).fill(index);
    };
    const array = await sea.SerializedElementArray.generate([8], whenAllRun, { args, pool });
    console.log((await array.sum())[0], pool.threads);`,
  ),
);

test('300 stores open at once with 128 descriptors, for writing and for reading', withPrlimit, async (t) => {
  const path = scratchFolder(t);
  await (await SerializedElementArray.create([1], { path, name: '0' })).close();
  for (let n = 1; n < 300; n++) fs.cpSync(join(path, '0'), join(path, String(n)), { recursive: true });
  await assertPrints(
    '300 300',
    ['prlimit', '--nofile=128'],
    `const openAll = (options) =>
      Promise.all(Array.from({ length: 300 }, (_, n) => sea.SerializedElementArray.open(${JSON.stringify(path)} + '/' + n, options)));
    const [writers, readers] = await Promise.all([openAll({}), openAll({ readOnly: true })]);
    console.log(writers.length, readers.length);
    await Promise.all(writers.map((store) => store.close()));`,
  );
});

test(
  'a thread that lacks descriptors to start or to load a kernel gives EMFILE, and the next call works',
  withPrlimit,
  () =>
    assertPrints(
      'EMFILE\nEMFILE\n1\nEMFILE',
      ['prlimit', '--nofile=128'],
      `import { closeSync, openSync } from 'node:fs';
    const array = await sea.disk([0], { pool: new sea.WorkerPool({ threads: 1 }) });
    // The next call then has to start a thread.
    await array.lazy().map(() => process.exit()).toArray().catch(() => {});
    async function starved(spare, call) {
      const taken = [];
      try {
        for (;;) taken.push(openSync('/dev/null'));
      } catch {}
      taken.splice(0, spare).forEach((file) => closeSync(file));
      const error = await call().catch((thrown) => thrown);
      taken.forEach((file) => closeSync(file));
      console.log(error.code);
    }
    // With none, the thread itself fails. With a few, its modules do.
    for (const spare of [0, 5]) await starved(spare, () => array.set(0, 1));
    await array.set(0, 1);
    console.log(await array.get(0));
    const fromModule = sea.kernel(${JSON.stringify(new URL('../support/pair-codec.js', import.meta.url))}, 'encode');
    await array.lazy().map((x) => x).toArray();
    await starved(0, () => array.lazy().map(fromModule).toArray());`,
    ),
);

/** Where this process's control groups for memory and CPU are, and what sets a quota there. */
function controlGroups() {
  const own = (controller) =>
    new RegExp(`^\\d+:(?:\\w+,)*${controller}(?:,\\w+)*:(.*)`, 'm').exec(
      fs.readFileSync('/proc/self/cgroup', 'utf8'),
    )[1];
  if (fs.existsSync('/sys/fs/cgroup/cgroup.controllers')) {
    // In version 2, only the root may have both processes and controlled groups.
    const controlled = fs.readFileSync('/sys/fs/cgroup/cgroup.subtree_control', 'utf8').split(/\s/);
    assert.ok(controlled.includes('cpu') && controlled.includes('memory'));
    return [['/sys/fs/cgroup', { 'memory.max': 256 * MiB, 'cpu.max': '100000 100000' }]];
  }
  return [
    [join('/sys/fs/cgroup/memory', own('memory')), { 'memory.limit_in_bytes': 256 * MiB }],
    [join('/sys/fs/cgroup/cpu', own('cpu')), { 'cpu.cfs_period_us': 100_000, 'cpu.cfs_quota_us': 100_000 }],
  ];
}

function canMakeControlGroups() {
  try {
    for (const [folder] of controlGroups()) fs.accessSync(folder, fs.constants.W_OK);
    return true;
  } catch {
    return false;
  }
}

const withControlGroups = needs(canMakeControlGroups(), 'this needs the right to make control groups');

test('threads and budgets follow the quotas of a parent control group', withControlGroups, async (t) => {
  const groups = controlGroups().map(([folder, quotas]) => {
    const parent = join(folder, `quota-test-${process.pid}`);
    fs.mkdirSync(join(parent, 'inner'), { recursive: true });
    t.after(() => {
      for (const group of [join(parent, 'inner'), parent]) fs.rmdirSync(group);
    });
    for (const [file, value] of Object.entries(quotas)) fs.writeFileSync(join(parent, file), String(value));
    return join(parent, 'inner');
  });
  const enter = groups.map((group) => `echo $$ > '${group}/cgroup.procs'`).join('; ');
  const module = new URL('../../dist/src/pool/worker-pool.js', import.meta.url);
  await assertPrints(
    `1 ${32 * MiB} ${64 * MiB}`,
    ['sh', '-ec', `${enter}; exec "$@"`, 'sh'],
    `const { threads, cacheBytes, maxInFlightBytes } = (await import(${JSON.stringify(module)})).schedulerOf();
    console.log(threads, cacheBytes, maxInFlightBytes);`,
  );
});
