// What a caller and a worker say before they reach for Redis. No connection is made.
import assert from 'node:assert/strict';
import { cpSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { inspect } from 'node:util';
import { BullMQExecutor } from 'serialized-element-arrays/bullmq';
import { fromItemRanges, toItemRanges } from '../../dist/src/bullmq/item-ranges.js';
import { COMMAND, launch, launchWorker } from '../support/cluster.js';
import { scratchFolder } from '../support/scratch.js';

const inProject = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));
const MALFORMED = 'redis://:secret@127.0.0.1:port';

test('an executor refuses bad options, has no default server, and shows no password', (t) => {
  const good = { connection: { path: join(scratchFolder(t), 'socket'), password: 'secret' }, queue: 'tiles' };
  for (const [change, message] of [
    [{ connection: undefined }, /Give a redis:\/\/ URL/],
    [{ connection: { password: 'secret' } }, /Give a redis:\/\/ URL/],
    [{ connection: MALFORMED }, /must look like/],
    [{ connection: { url: 'secret' } }, /must look like/],
    [{ connection: { ...good.connection, keyPrefix: 'a' } }, /keyPrefix/],
    [{ queue: undefined }, /queue must be/],
    [{ queue: MALFORMED }, /queue must be/],
    [{ timeout: Number.NaN }, /timeout must be/],
    [{ path: 7 }, /path must be/],
  ]) {
    assert.throws(
      () => new BullMQExecutor({ ...good, ...change }),
      (error) =>
        error.code === 'ERR_INVALID_ARGUMENT' &&
        message.test(error.message) &&
        !/secret/.test(inspect(error)),
    );
  }
});

test("a job's items travel as ranges", () => {
  const items = [0, 1, 2, 3, 7, 9, 11, 40].map((index) => ({
    index,
    operands: [5, 99 - index],
    target: index,
    key: -index,
  }));
  const ranges = JSON.parse(JSON.stringify(toItemRanges(items)));
  assert.deepEqual(ranges.indices, [
    [0, 1, 4],
    [7, 2, 3],
    [40, 0, 1],
  ]);
  assert.deepEqual(fromItemRanges(ranges), items);
  for (const indices of [[['1', 0, 1]], [[0.5, 1, 1]], [[0, -1, 2]], [[0, 1, 1e15]]])
    assert.throws(() => fromItemRanges({ indices, operands: [] }), /malformed/);
});

test('the worker command explains a wrong call, and shows no password', async (t) => {
  const folder = scratchFolder(t);
  const options = { redis: MALFORMED, queue: 'tiles', root: folder, kernels: folder };
  for (const [{ ended }, expected, message] of [
    [launchWorker(options), 2, /must look like/],
    [launch(process.execPath, [COMMAND, 'worker', MALFORMED]), 2, /Unexpected argument/],
    [launchWorker({ ...options, redis: undefined }), 2, /Give --redis, or set REDIS_URL/],
    [launchWorker({ ...options, kernels: undefined }), 2, /Give --kernels/],
    [launchWorker({ ...options, root: join(folder, 'absent') }), 1, /--root must be a folder/],
  ]) {
    const { status, output } = await ended;
    assert.match(output, message);
    assert.doesNotMatch(output, /secret/);
    assert.equal(status, expected);
  }
});

test('without bullmq, the worker command says what to install', async (t) => {
  const folder = scratchFolder(t);
  for (const name of ['dist/src', 'package.json'])
    cpSync(inProject(name), join(folder, name), { recursive: true });
  for (const name of Object.keys(JSON.parse(readFileSync(inProject('package.json'), 'utf8')).dependencies)) {
    const link = join(folder, 'node_modules', name);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(inProject(`node_modules/${name}`), link, 'junction');
  }
  const command = join(folder, 'dist/src/cli/main.js');
  const { status, output } = await launchWorker({
    command,
    redis: MALFORMED,
    queue: 'q',
    root: folder,
    kernels: folder,
  }).ended;
  assert.match(output, /^[^\n]*npm install bullmq ioredis[^\n]*\n$/);
  assert.equal(status, 1);
});
