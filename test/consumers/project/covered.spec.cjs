const { disk } = require('serialized-element-arrays');
const { counted, ignored } = require('./covered.cjs');

test('a kernel with coverage counters is explained', async () => {
  await expect(counted(await disk([1]))).rejects.toThrow(/coverage tool.*kernel\(url\)/);
});

test('a kernel that coverage ignores runs', async () => {
  expect(await (await ignored(await disk([1]))).get(0)).toBe(2);
});
