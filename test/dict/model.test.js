import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { diskDict, SerializedElementDict } from 'serialized-element-arrays';
import { drain, failingWrite } from '../support/arrays.js';
import { calls, replay, values } from '../support/model.js';
import { elementFiles, scratchFolder } from '../support/scratch.js';

const KEYS = ['a', 'b', '1', 1, Number.NaN];
const key = fc.constantFrom(...KEYS);
const sources = new Map(await Promise.all(KEYS.map(async (at) => [at, await diskDict([[at, 7]])])));
const field = fc.constantFrom('x', 'y');
const tree = fc.oneof(
  values,
  fc.dictionary(field, fc.oneof(values, fc.dictionary(field, values, { noNullPrototype: true })), {
    noNullPrototype: true,
  }),
);

const isBranch = (value) => value?.constructor === Object;
const leavesIn = (value) =>
  isBranch(value) ? Object.values(value).reduce((sum, child) => sum + leavesIn(child), 0) : 1;

async function mapped(dict) {
  const result = await dict.mapValues((value, name) => [name, value]);
  return drain(result.values()).finally(() => result.close());
}

/** For each call: its arguments, what it does to the dictionary, and what it does to a Map. */
const SHALLOW = {
  set: [[key, tree], (dict, at, value) => dict.set(at, value), (map, at, value) => void map.set(at, value)],
  setLeaf: [
    [key, values],
    (dict, at, value) => dict.set(at, value),
    (map, at, value) => void map.set(at, value),
  ],
  refused: [[key], (dict, at) => dict.set(at, { x: 1, y: Symbol() }), 'ERR_UNSUPPORTED_VALUE'],
  failing: [[key], (dict, at) => failingWrite((y) => dict.set(at, { x: 1, y })), 'ERR_MODIFIED_DURING_WRITE'],
  delete: [[key], (dict, at) => dict.delete(at), (map, at) => map.delete(at)],
  clear: [[], (dict) => dict.clear(), (map) => map.clear()],
  get: [[key], (dict, at) => dict.get(at), (map, at) => map.get(at)],
  getCached: [[key], (dict, at) => dict.getCached(at), (map, at) => map.get(at)],
  getMany: [
    [fc.tuple(key, key)],
    (dict, list) => dict.getMany(list),
    (map, list) => list.map((at) => map.get(at)),
  ],
  getOrCompute: [
    [key, tree],
    (dict, at, value) => dict.getOrCompute(at, () => value),
    (map, at, value) => (map.has(at) ? map : map.set(at, value)).get(at),
    'lingers',
  ],
  mapValues: [[], mapped, (map) => [...map]],
  mapInPlace: [
    [],
    async (dict) => void (await dict.mapValues((value) => [value], { into: dict })),
    (map) => map.forEach((value, at) => void map.set(at, [value])),
    'assigns',
  ],
  mapInto: [
    [key],
    async (dict, at) => void (await sources.get(at).mapValues((value) => value, { into: dict })),
    (map, at) => void map.set(at, 7),
    'assigns',
  ],
  pipeline: [
    [],
    (dict) =>
      dict
        .lazy()
        .map((value, name) => [name, value])
        .toArray(),
    (map) => [...map],
  ],
  setCached: [
    [key, tree],
    (dict, at, value) => dict.set(at, value, { cache: true }),
    (map, at, value) => void map.set(at, value),
  ],
  prefetch: [[key], (dict, at) => dict.prefetch([at]), () => {}],
  has: [[key], (dict, at) => dict.has(at), (map, at) => map.has(at), 'guesses'],
  keys: [[], (dict) => [dict.size, ...dict.keys()], (map) => [map.size, ...map.keys()], 'guesses'],
  iterate: [[], (dict) => drain(dict), (map) => [...map], 'lingers'],
};

const NESTED = {
  ...SHALLOW,
  setPath: [
    [key, field, tree],
    (dict, at, name, value) => dict.set([at, name], value),
    (map, at, name, value) => {
      if (!map.has(at)) map.set(at, {});
      if (!isBranch(map.get(at))) throw Object.assign(new Error(), { code: 'ERR_INVALID_ARGUMENT' });
      map.get(at)[name] = value;
    },
    'guesses',
  ],
  getPath: [[key, field], (dict, ...path) => dict.get(path), (map, at, name) => map.get(at)?.[name]],
  deletePath: [
    [key, field],
    (dict, ...path) => dict.delete(path),
    (map, at, name) => isBranch(map.get(at)) && name in map.get(at) && delete map.get(at)[name],
  ],
};

for (const [layout, table] of Object.entries({ shallow: SHALLOW, nested: NESTED })) {
  test(`random calls on a ${layout} dictionary, awaited or not, agree with a Map`, async (t) => {
    const path = scratchFolder(t);
    const property = fc.asyncProperty(calls(table), fc.boolean(), async (script, cleanup) => {
      let dict = await diskDict(null, { layout, path, cleanup });
      try {
        const map = new Map();
        await replay(script, table, dict, map);
        const files = layout === 'nested' ? leavesIn({ ...[...map.values()] }) : map.size;
        assert.deepEqual([await drain(dict), elementFiles(dict.pathname).length], [[...map], files]);
        if (cleanup) return;
        await dict.close();
        dict = await SerializedElementDict.open(dict.pathname);
        assert.deepEqual(await drain(dict), [...map]);
      } finally {
        await dict.close();
      }
    });
    await fc.assert(property, {
      seed: Number(process.env.SEED ?? 1),
      numRuns: Number(process.env.RUNS ?? 20),
    });
  });
}
