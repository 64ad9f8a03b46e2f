import {
  type Block,
  disk,
  type ElementArray,
  kernel,
  type Pipeline,
  SerializedElementArray,
  zip,
} from 'serialized-element-arrays';
import { exactly } from './exactly.js';

declare const matrices: Float64Array[];
declare const url: URL;

// The element type comes from the values, and a kernel's result gives the next.
await using tiles = await disk(matrices, { shape: [2, 3] });
exactly<SerializedElementArray<Float64Array>>()(tiles);
await tiles.set([1, 2], matrices[0], { transfer: true });
exactly<Float64Array[]>()(await tiles.getRange(0, 4));
const scaled = await tiles.map((m, _, { args }) => m.map((x) => x * args), { args: 2 });
exactly<SerializedElementArray<Float64Array<ArrayBuffer>>>()(scaled);
await tiles
  .lazy()
  .map(kernel(url, 'norm'))
  .treeReduce((a, b) => a + b);
exactly<SerializedElementArray<string>>()(await tiles.map(kernel<string>(url)));
exactly<ElementArray<number>>()(await tiles.slice(1).map(async (m) => m.length));
exactly<string>()(tiles.pathname);
for await (const [, tile] of tiles.entries()) exactly<Float64Array>()(tile);
exactly<number>()(await tiles.reduce((sum, m) => sum + m[0], 0));

// @ts-expect-error: the element type is Float64Array
await tiles.set(0, 'text');
// @ts-expect-error: and so it is in a view
await tiles.transpose().setRange(0, [new Float32Array(1)]);
// @ts-expect-error: the kernel is given a Float64Array
await tiles.map((m: string) => m);
// @ts-expect-error: a combiner returns an element
await tiles.treeReduce((a) => a.length);
// @ts-expect-error: text is no operand
await tiles.add('1');

// Every way of making an array.
const numbers = await disk(new Set([1, 2]));
exactly<SerializedElementArray<number>>()(numbers);
exactly<SerializedElementArray<number>>()(await disk([[1], [2]], { ndim: 2 }));
exactly<SerializedElementArray<string>>()(await disk(async (n: number) => [`${n}`], { args: [1] }));
exactly<SerializedElementArray<number>>()(await disk(numbers.slice()));
exactly<SerializedElementArray<number>>()(
  await disk([new Date()], { convert: (date: Date) => date.getTime() }),
);
exactly<SerializedElementArray<number>>()(await disk(['1'], { convert: Number }));
exactly<SerializedElementArray<Date>>()(await SerializedElementArray.create<Date>([1]));
exactly<SerializedElementArray<Float32Array<ArrayBuffer>>>()(
  await SerializedElementArray.generate([2], (n, { alloc }) => alloc(Float32Array, n)),
);
exactly<SerializedElementArray<number>>()(
  await SerializedElementArray.generate([2], async (n, { inputs }) => (await inputs.tiles.get(n))[0], {
    inputs: { tiles },
  }),
);

// Pipelines and arithmetic.
exactly<Pipeline<[Float64Array, number]>>()(zip(tiles, numbers));
exactly<number[]>()(
  await zip(tiles, numbers)
    .map(([m, n]) => m[n])
    .filter((n) => n > 0)
    .toArray(),
);
exactly<Pipeline<number>>()((await disk([1, null])).lazy().filter((x): x is number => x !== null));
exactly<SerializedElementArray<number>>()(await numbers.add([1, 2]));
exactly<Float64Array>()(await (await disk([new Int8Array(1)])).sum());
exactly<Float64Array>()((await (await disk<Block<Int8Array>>([])).sum()).data);
await tiles.multiply(numbers, { into: tiles.slice() });

// The results may go into any array that can hold them.
const untyped = await SerializedElementArray.create([2]);
exactly<SerializedElementArray>()(
  await SerializedElementArray.generate([2], (n) => n, { into: untyped, resume: true }),
);
await numbers.map((n) => n, { into: untyped });
// @ts-expect-error: these hold numbers
await SerializedElementArray.generate([2], () => 'text', { into: numbers });

// An array goes where one of wider elements is wanted, as an Array does, and nowhere else.
export const wider: [
  ElementArray<unknown>,
  ElementArray<number | string>,
  SerializedElementArray,
  Pipeline<unknown>,
] = [numbers, numbers.slice(), tiles, numbers.lazy()];
export const anyBuffer: ElementArray<Float64Array> = scaled;
export const literal: ElementArray<Float64Array> = await disk([Float64Array.of(1)]);
export function countOf<T>(array: ElementArray<T>): number {
  const erased: ElementArray<unknown> = array;
  return erased.assignedCount;
}
// @ts-expect-error: numbers are not strings
export const other: ElementArray<string> = numbers;
// @ts-expect-error: unknown elements need not be numbers
export const narrower: ElementArray<number> = wider[0];
