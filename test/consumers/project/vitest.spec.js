import { disk, kernel } from 'serialized-element-arrays';

test('kernels run in workers', async () => {
  const tiles = await disk([{ data: Float64Array.of(1, 2) }]);
  const doubled = await tiles.map(({ data }) => {
    const double = (x) => 2 * x;
    return data.map(double);
  });
  const squared = await doubled.map(kernel(new URL('./kernels.js', import.meta.url), 'square'));
  expect([...(await squared.get(0))]).toEqual([4, 16]);
  await expect(tiles.get(1)).rejects.toThrow(RangeError);
  await Promise.all([tiles.close(), doubled.close(), squared.close()]);
});
