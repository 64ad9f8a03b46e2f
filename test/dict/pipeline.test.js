import assert from 'node:assert/strict';
import { test } from 'node:test';
import { diskDict } from 'serialized-element-arrays';
import { closing, drain } from '../support/arrays.js';
import { sharedPool } from '../support/shared-pool.js';

const { pool, counted } = sharedPool();

for (const layout of ['shallow', 'nested']) {
  test(`a pipeline over a ${layout} dictionary gets the keys as they are when it runs`, async (t) => {
    const dictionary = await closing(t, diskDict({ a: 1, bb: 2 }, { layout, pool }));
    const pipeline = dictionary
      .lazy()
      .filter((_, key) => key !== 'bb')
      .map((value, key, { args }) => value * args + key.length, { args: 10 })
      .add(100);
    const [, list] = await Promise.all([
      dictionary.set('ccc', 3),
      pipeline.toArray(),
      dictionary.set('d', 4),
    ]);
    assert.deepEqual([list, await drain(pipeline), await pipeline.sum()], [[111, 133], [111, 133, 141], 385]);
    assert.equal(await pipeline.treeReduce((a, b) => `${a} ${b}`), '111 133 141');
    let result;
    const { reads, writes } = await counted(async () => {
      result = await closing(t, pipeline.toDisk());
    });
    assert.deepEqual([reads, writes, result.layout], [4, 3, layout]);
    assert.deepEqual(Object.fromEntries(await drain(result)), { a: 111, ccc: 133, d: 141 });
    assert.equal(await pipeline.toDisk({ into: dictionary }), dictionary);
    assert.deepEqual(await drain(dictionary.values()), [111, 2, 133, 141]);
  });
}

test("a dictionary's pipeline names the key in an error, and refuses an operand with a shape", async (t) => {
  const dictionary = await closing(t, diskDict({ a: 1, b: 'text' }, { pool }));
  await assert.rejects(dictionary.lazy().add(1).toArray(), { code: 'ERR_UNSUPPORTED_VALUE', key: 'b' });
  assert.throws(() => dictionary.lazy().add([1, 2]), { code: 'ERR_SHAPE' });
  await dictionary.clear();
  assert.deepEqual(await dictionary.lazy().add(1).toArray(), []);
});
