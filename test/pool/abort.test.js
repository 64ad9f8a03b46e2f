import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { elementFiles } from '../support/scratch.js';
import { MiB, sharedPool, upTo } from '../support/shared-pool.js';

const { pool, store, create } = sharedPool({ threads: 1 });
const reason = new Error('enough');

/** Options that abort a call as soon as one element is done. */
function abortingAtFirst() {
  const stop = new AbortController();
  return { signal: stop.signal, onProgress: () => stop.abort(reason) };
}

test('an aborted batch load drops the reads that have not begun', async () => {
  const array = await store(upTo(1000));
  const { reads } = pool.stats;
  await assert.rejects(array.getRange(0, 1000, abortingAtFirst()), reason);
  await array.close();
  assert.ok(pool.stats.reads - reads < 1000);
});

test('an aborted write of borrowed buffers leaves whole elements, and no work file', async () => {
  const array = await create([8]);
  const value = new Uint8Array(9 * MiB).fill(7);
  await assert.rejects(array.setRange(0, Array(8).fill(value), abortingAtFirst()), reason);
  for await (const found of array) assert.deepEqual(found, value);
  assert.ok(array.assignedCount > 0 && array.assignedCount < 8);
  assert.equal(elementFiles(array.pathname).length, array.assignedCount);
  assert.deepEqual(
    readdirSync(array.pathname).filter((name) => name.endsWith('.tmp')),
    [],
  );
});
