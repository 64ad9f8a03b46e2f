const { disk, diskDict, kernel } = require('serialized-element-arrays');

test('kernels run in workers', async () => {
  const tiles = await disk([Float64Array.of(1, 2)]);
  const doubled = await tiles.map((tile) => tile.map((x) => 2 * x));
  const squared = await doubled.map(kernel(require.resolve('./kernels.cjs'), 'square'));
  expect([...(await squared.get(0))]).toEqual([4, 16]);
  await expect(tiles.get(1)).rejects.toMatchObject({ code: 'ERR_OUT_OF_BOUNDS' });
});

test("values made in Jest's sandbox are stored, under fake timers too", async () => {
  const value = { list: [1], bytes: Buffer.from('a'), names: new Map([['a', 1]]), when: new Date(5) };
  jest.useFakeTimers();
  const dict = await diskDict({ run: value }, { layout: 'nested' });
  await dict.set('copy', await dict.get('run'));
  const { list, bytes, names, when } = await dict.get('copy');
  expect([list, `${bytes}`, names.get('a'), when.getTime()]).toEqual([[1], 'a', 1, 5]);
  expect(await dict.get(['run', 'names', 'a'])).toBe(1);
});
