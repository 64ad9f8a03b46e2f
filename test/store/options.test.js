import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { disk, SerializedElementArray, WorkerPool } from 'serialized-element-arrays';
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
