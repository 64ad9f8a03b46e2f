import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { disk, SerializedElementArray, WorkerPool } from 'serialized-element-arrays';
import { scratchFolder } from '../support/scratch.js';

test('an option with two letters swapped is refused, and makes no temporary store', async (t) => {
  const path = scratchFolder(t);
  const code = 'ERR_INVALID_ARGUMENT';
  await assert.rejects(disk([1], { path, nmae: 'kept' }), { code, message: /Did you mean name\?/ });
  await assert.rejects(disk([1], { paht: path }), { code, message: /Did you mean path\?/ });
  assert.deepEqual(readdirSync(path), []);
});

test('open explains a path option, and a store that was not kept', async (t) => {
  const path = scratchFolder(t);
  await (await disk([1], { path })).close();
  await assert.rejects(SerializedElementArray.open(path), { code: 'ENOENT', message: /made with a name/ });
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
