import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SerializedElementArray } from 'serialized-element-arrays';
import { isBlocking } from '../../dist/src/storage/file-system.js';

test('a worker makes blocking file calls, which cost far less, and the main thread makes none', async (t) => {
  const args = new URL('../../dist/src/storage/file-system.js', import.meta.url).href;
  const array = await SerializedElementArray.generate(
    [1],
    async (_, { args }) => (await import(args)).isBlocking,
    { args },
  );
  t.after(() => array.close());
  assert.equal(await array.get(0), true);
  assert.equal(isBlocking, false);
});
