const { disk, diskDict, kernel } = require('serialized-element-arrays');

test('kernels run in workers', async () => {
  const tiles = await disk([Float64Array.of(1, 2)]);
  const doubled = await tiles.map((tile) => tile.map((x) => 2 * x));
  const squared = await doubled.map(kernel(require.resolve('./kernels.cjs'), 'square'));
  expect([...(await squared.get(0))]).toEqual([4, 16]);
  await expect(tiles.get(1)).rejects.toMatchObject({ code: 'ERR_OUT_OF_BOUNDS' });
});

test("a tensor takes numbers made in Jest's sandbox", async () => {
  const { Tensor } = require('serialized-element-arrays/tensor');
  const x = await Tensor.from(Float32Array.of(1, 2))
    .add([[10], [20]])
    .toDisk({ chunks: [1, 2] });
  expect(
    await x
      .sum({ axis: 0 })
      .item()
      .catch(({ code }) => code),
  ).toBe('ERR_SHAPE');
  expect(await x.sum().item()).toBe(66);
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
