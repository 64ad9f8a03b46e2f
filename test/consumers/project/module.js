import { disk, kernel } from 'serialized-element-arrays';

// The stores are left open: they have to go when the program ends.
const tiles = await disk([Float64Array.of(1, 2), Float64Array.of(3)]);
const doubled = await tiles.map((tile) => tile.map((x) => 2 * x));
const squared = await tiles.map(kernel('./kernels.js', 'square'));
console.log(`${await doubled.toArray()} ${await squared.toArray()}`);
