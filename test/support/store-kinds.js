import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { diskDict, SerializedElementArray, SerializedElementDict } from 'serialized-element-arrays';

/** The array and both layouts of the dictionary behind one interface. Each takes the keys 0 to 4,999. */
export const KINDS = [
  {
    name: 'array',
    create: (options) => SerializedElementArray.create([5000], options),
    open: (path, options) => SerializedElementArray.open(path, options),
  },
  ...['shallow', 'nested'].map((layout) => ({
    name: `${layout} dictionary`,
    create: (options) => diskDict([], { ...options, layout }),
    open: (path, options) => SerializedElementDict.open(path, options),
  })),
];

/** Makes a store of a kind, holding the members of an object under their numbers. */
export async function filled(kind, contents, options) {
  const store = await kind.create(options);
  for (const [key, value] of Object.entries(contents)) await store.set(Number(key), value);
  return store;
}

/** All that a store holds, as an object. */
export async function contentsOf(store) {
  const contents = {};
  if (store instanceof SerializedElementDict) for await (const [key, value] of store) contents[key] = value;
  else await store.reduce((all, value, index) => Object.assign(all, { [index]: value }), contents);
  return contents;
}

/** All that the store in a folder holds. */
export async function contentsAt(kind, path, options) {
  const store = await kind.open(path, options);
  try {
    return await contentsOf(store);
  } finally {
    await store.close();
  }
}

/** Everything under a folder, with each file's bytes and time of change. */
export function snapshotOf(folder) {
  return readdirSync(folder, { recursive: true })
    .sort()
    .map((name) => {
      const stats = statSync(join(folder, name));
      return [name, stats.isFile() && [stats.mtimeMs, readFileSync(join(folder, name), 'latin1')]];
    });
}

/** A seeded source of whole numbers: `below(n)` gives one from 0 up to n. */
export function randomSource(seed) {
  let state = seed >>> 0;
  return (bound) => {
    state = (state + 0x9e3779b9) >>> 0;
    const once = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    const twice = Math.imul(once ^ (once >>> 13), 0xc2b2ae35);
    return Math.floor((((twice ^ (twice >>> 16)) >>> 0) / 2 ** 32) * bound);
  };
}

/** Collects the codes of this library's warnings until the test ends, in place of printing them. */
export function watchWarnings(t) {
  const codes = [];
  t.mock.method(process, 'emitWarning', (_, { code }) => codes.push(code));
  return codes;
}
