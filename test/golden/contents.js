import { diskDict, SerializedElementArray } from 'serialized-element-arrays';

/** One of every kind of value. The golden stores hold these, so the list never changes. */
export function goldenValues() {
  const shared = Float64Array.of(1, 2);
  const cycle = [shared, shared];
  cycle.push(cycle);
  const sparse = [1];
  sparse[5] = 2;
  const error = Object.defineProperty(new RangeError('too far'), 'stack', {
    value: 'RangeError: too far',
  });
  const views = [
    Int8Array,
    Uint8Array,
    Uint8ClampedArray,
    Int16Array,
    Uint16Array,
    Int32Array,
    Uint32Array,
    Float32Array,
    Float64Array,
  ];
  return [
    undefined,
    [null, true, false, -0, 7, 2 ** 40, 0.1, Number.NaN, -Infinity, -(2n ** 70n)],
    ['', 'plain', 'é', '日本語 😀', '\ud800'],
    [new Date(1e12), /a.b/giu, Object(1), Object('s'), Object(true), Object(1n), error, sparse],
    new Map([
      [1, new Set(['a', 2])],
      ['1', { empty: {} }],
    ]),
    views.map((View) => View.of(1, -2, 300.5)),
    { signed: BigInt64Array.of(-1n), unsigned: BigUint64Array.of(2n ** 63n), none: new Uint8Array(0) },
    [Buffer.from('bytes'), Uint8Array.of(1, 2, 3).buffer, new DataView(Uint8Array.of(4, 5).buffer)],
    cycle,
    Float32Array.of(0.5, -1),
    new ArrayBuffer(0),
  ];
}

/** What the array holds, by index. Its last element takes two blocks, and lies in a subfolder. */
export const goldenElements = () => [
  ...goldenValues().entries(),
  [4999, new Uint8Array(2 ** 19 + 3).map((_, n) => n % 7)],
];

/** What each dictionary holds. */
export function goldenEntries() {
  const keys = ['', 1, '1', Number.NaN, -Infinity, 0.5, 'clé', 'CLÉ', '../up', '__proto__', 'line\n\ud800'];
  return goldenValues().map((value, n) => [keys[n], value]);
}

export const attributes = { title: 'Géoïde', steps: [0.25, 1e21], nested: { ok: true, none: null } };

/** What an array of version 2 holds besides: numbers of several widths, across two compressed blocks. */
export const goldenNumbers = () => ({
  singles: Float32Array.from({ length: 2 ** 17 + 5 }, (_, n) => (n % 1000) / 8),
  shorts: Int16Array.from({ length: 3001 }, (_, n) => n - 1500),
});

/** The folders of the golden stores of version 2, and how each is compressed. */
export const VERSION_2 = { 'v2-plain': false, 'v2-zstd': 'zstd', 'v2-lz4': 'lz4' };

/** Writes such stores. The one of version 1 named `unclosed` is like `nested`, but was copied before it was closed. */
export async function writeGoldenStores(path, compression, layouts = ['shallow', 'nested']) {
  const options = { path, attributes, compression };
  const array = await SerializedElementArray.create([50, 100], { ...options, name: 'array' });
  await array.setMany([...goldenElements(), [4998, goldenNumbers()]]);
  await array.close();
  for (const layout of layouts) {
    const dictionary = await diskDict([['gone', 0], ...goldenEntries()], {
      ...options,
      name: layout,
      layout,
    });
    await dictionary.delete('gone');
    await dictionary.close();
  }
}

/** What the arrays in `v2-grown` hold, by index. Each has the length 6. */
export const grownElements = () => [
  [0, 'first'],
  [1, Float64Array.of(0.5, 1.5)],
  [4, { pushed: 'after a resize' }],
  [5, new Uint16Array(1000).fill(7)],
];

/** Makes such an array, and leaves it open. The one named `closed` was then closed, and the writer of `killed` killed. */
export async function growGoldenArray(path, name) {
  const values = new Map(grownElements());
  const array = await SerializedElementArray.create([0], { path, name, compression: 'zstd' });
  for (const value of [values.get(0), values.get(1), 'cut off']) await array.push(value);
  await array.resize(2);
  await array.resize(4);
  for (const index of [4, 5]) await array.push(values.get(index));
  await array.setAttributes(attributes);
  return array;
}
