import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { disk, SerializedElementArray, WorkerPool } from 'serialized-element-arrays';
import { runProgram } from '../support/program.js';
import { scratchFolder } from '../support/scratch.js';

test('a misspelt or misnamed option is refused, and makes no temporary store', async (t) => {
  const path = scratchFolder(t);
  const meanings = {
    nmae: 'name',
    nam: 'name',
    clean_up: 'cleanup',
    durrable: 'durable',
    shap: 'shape',
    pathname: 'path',
    keep: 'cleanup: false',
  };
  for (const [given, meant] of Object.entries(meanings)) {
    await assert.rejects(disk([1], { path, [given]: true }), {
      code: 'ERR_INVALID_ARGUMENT',
      message: `There is no option '${given}'. Did you mean ${meant}?`,
    });
  }
  assert.deepEqual(readdirSync(path), []);
});

test("a caller's own options are let through", async (t) => {
  const array = await disk([1], { path: scratchFolder(t), unit: 'm', names: ['x'] });
  assert.equal(await array.get(0), 1);
  await array.close();
});

test('a slip for any other option gets one warning that names it, and foreign options get none', async () => {
  const { stdout, stderr } = await runProgram(`
    process.on('warning', ({ code, message }) => console.log(code, message));
    const array = await sea.disk([1], { names: 1, code: 1, type: 1, unit: 1, keys: 1, overlay: 1, info: 1, file: 1 });
    await array.map((x) => x, { Into: array, exector: 1, writeable: 1, max_memory: 1, compresion: 1, skipNan: 1 });
    await array.map((x) => x, { Into: array, axis: 0, keepdims: true, ddof: 1, fill: 0, format: 'npy', key: 'a' });
    await array.map((x) => x, { into: array, cleanup: false });
    new sea.WorkerPool({ thread: 1 });`);
  const meant = [
    'into',
    'executor',
    'writable',
    'maxMemory',
    'compression',
    'skipNaN',
    'a new one',
    'threads',
  ];
  const lines = stdout.trimEnd().split('\n');
  assert.deepEqual(
    lines.map((line) => /^OPTION_IGNORED .*(?:mean|only) (.*)[?.]$/.exec(line)?.[1] ?? line),
    meant,
    stderr,
  );
});

test('open explains a path option, and a store that was not kept', async (t) => {
  const path = scratchFolder(t);
  await (await disk([1], { path })).close();
  await assert.rejects(SerializedElementArray.open(path), { code: 'ENOENT', message: /made with a name/ });
  await assert.rejects(SerializedElementArray.open(join(path, 'absent')), {
    code: 'ENOENT',
    message: /nothing is there/,
  });
  await assert.rejects(SerializedElementArray.open(import.meta.filename), {
    code: 'ENOENT',
    message: /it is a file/,
  });
  await assert.rejects(SerializedElementArray.open('rows', { path }), {
    code: 'ERR_INVALID_ARGUMENT',
    message: /whole pathname/,
  });
});

test("a pool's option is refused on a call, unless the call has a pool", async () => {
  const refusal = { code: 'ERR_INVALID_ARGUMENT', message: /new WorkerPool\(\{ \w+ \}\)/ };
  await assert.rejects(disk([1], { cacheBytes: 0 }), refusal);
  const settings = { threads: 1 };
  const pool = new WorkerPool(settings);
  const array = await disk([1], { ...settings, pool });
  await assert.rejects(
    array.map((x) => x, settings),
    refusal,
  );
  assert.equal(pool.stats.writes, 1);
  await array.close();
  await pool.close();
});
