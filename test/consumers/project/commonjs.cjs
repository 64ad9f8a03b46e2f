const { equal } = require('node:assert/strict');
const { disk, kernel } = require('serialized-element-arrays');

disk([Float64Array.of(1, 2), Float64Array.of(3)]).then(async (tiles) => {
  equal((await import('serialized-element-arrays')).disk, disk, 'import and require share one copy');
  const twice = await tiles.map((tile, _index, { args }) => tile.map((x) => args * x), { args: 2 });
  const squares = await tiles.map(kernel('./kernels.cjs', 'square'));
  console.log(`${await twice.toArray()} ${await squares.toArray()}`);
});
