const { disk } = require('serialized-element-arrays');
const { exportNpy, importNpy } = require('serialized-element-arrays/npy');

disk([Float64Array.of(1, 2), Float64Array.of(3)]).then(async (tiles) => {
  await exportNpy(tiles, 'tiles.npy');
  const blocks = await importNpy('tiles.npy');
  console.log(`read back ${(await blocks.get(0)).data}`);
});
