// Gives an array labelled axes and a unit, by forwarding. The readings are made up.
import { disk } from 'serialized-element-arrays';
import { LabelledArray } from './labelled-axes/labelled-array.js';

const readings = [
  [Float64Array.of(1, 2, 3), Float64Array.of(4, 5, 6)],
  [Float64Array.of(10, 20, 30), Float64Array.of(40, 50, 60)],
];
const axes = [
  { name: 'site', labels: ['north', 'south'] },
  { name: 'month', labels: ['May', 'June'] },
];
const rain = new LabelledArray(await disk(readings, { ndim: 2 }), axes, 'mm');

const june = rain.at({ month: 'June' });
console.log(`June, all sites: ${await june.sum()} ${june.unit}`);

const totals = await rain.map((days) => days.reduce((sum, day) => sum + day));
console.log(`South, by month: ${await totals.at({ site: 'south' }).toArray()} ${totals.unit}`);

const byMonth = totals.transpose();
console.log(`Axes after transpose: ${byMonth.axes.map(({ name }) => name)}`);

const twice = await rain.add(rain);
console.log(`Twice north in May: ${await twice.at({ site: 'north', month: 'May' }).get([])} ${twice.unit}`);

const centimetres = await rain.to('cm', 0.1);
await rain.add(centimetres).catch((error) => console.log(error.message));

await Promise.all([rain, totals, twice, centimetres].map((array) => array.close()));
