import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, test } from 'node:test';
import fc from 'fast-check';
import { disk, SerializedElementArray } from 'serialized-element-arrays';
import { exportNpy, importNpy } from 'serialized-element-arrays/npy';
import { contentsOf, drain, failingWrite, Measured, MemoryArray, Unboxed } from '../support/arrays.js';
import { calls, replay, values } from '../support/model.js';
import { elementFiles, scratchFolder } from '../support/scratch.js';

const LENGTH = 6;
const index = fc.nat(LENGTH - 1);

function read(model, at) {
  if (at in model) return model[at];
  throw Object.assign(new Error(), { code: 'ERR_UNASSIGNED' });
}

const folder = scratchFolder({ after });
let exports = 0;

/** The first number of an element, by way of a file. */
async function exported(array, at) {
  const file = join(folder, `${exports++}.npy`);
  await exportNpy(array.slice(at, at + 1), file);
  return (await contentsOf(importNpy(file)))[0].data[0];
}

/** For each call: its arguments, what it does to the array, and what it does to a plain one. */
const CALLS = {
  set: [
    [index, values],
    (array, at, value) => array.set(at, value),
    (model, at, value) => void model.splice(at, 1, value),
  ],
  setRange: [
    [fc.nat(LENGTH - 2), fc.tuple(values, values)],
    (array, at, pair) => array.setRange(at, pair),
    (model, at, pair) => void model.splice(at, 2, ...pair),
  ],
  setThroughView: [
    [index, values],
    (array, at, value) => array.select([{ step: -1 }]).set(at, value),
    (model, at, value) => void model.splice(LENGTH - 1 - at, 1, value),
  ],
  delete: [[index], (array, at) => array.delete(at), (model, at) => void delete model[at]],
  get: [[index], (array, at) => array.get(at), read],
  getCached: [[index], (array, at) => array.getCached(at), read],
  getMany: [
    [fc.array(index, { maxLength: 3 })],
    (array, list) => array.getMany(list),
    (model, list) => list.map((at) => read(model, at)),
  ],
  toArray: [[], (array) => array.toArray(), (model) => model.slice()],
  has: [[index], (array, at) => array.has(at), (model, at) => at in model, 'guesses'],
  count: [[], (array) => array.assignedCount, (model) => Object.keys(model).length, 'guesses'],
  iterate: [[], (array) => drain(array), (model) => model.filter(() => true), 'lingers'],
  setCached: [
    [index, values],
    (array, at, value) => array.set(at, value, { cache: true }),
    (model, at, value) => void model.splice(at, 1, value),
  ],
  prefetch: [[index], (array, at) => array.prefetch([at]), () => {}],
  getRange: [[], (array) => array.getRange(1, 3), (model) => [read(model, 1), read(model, 2)]],
  pipeline: [
    [],
    (array) =>
      array
        .lazy()
        .map((value) => [value])
        .toArray(),
    (model) => model.map((value) => [value]),
  ],
  mapInPlace: [
    [],
    async (array) => void (await array.map((value) => ({ value }), { into: array })),
    (model) => model.forEach((value, at) => void model.splice(at, 1, { value })),
  ],
  generateInto: [
    [index],
    async (array, at) =>
      void (await SerializedElementArray.generate([1], () => 7, { into: array.slice(at, at + 1) })),
    (model, at) => void model.splice(at, 1, 7),
    'assigns',
  ],
  copyOut: [[], (array) => contentsOf(disk(array.slice())), (model) => model.slice()],
  copyWithin: [
    [],
    (array) => array.setRange(3, array.slice(0, 3)),
    (model) => model.slice(0, 3).forEach((value, at) => void model.splice(3 + at, 1, value)),
    'assigns',
  ],
  setFromIterable: [
    [values],
    (array, value) => array.setRange(1, [value, 5].values()),
    (model, value) => void model.splice(1, 2, value, 5),
    'assigns',
  ],
  exportOne: [
    [index],
    exported,
    (model, at) => {
      if (typeof read(model, at) !== 'number' && !ArrayBuffer.isView(model[at]))
        throw Object.assign(new Error(), { code: 'ERR_UNSUPPORTED_VALUE' });
      return model[at][0] ?? model[at];
    },
  ],
};

/** What only a store promises: writes that fail as a whole. */
const STORED_CALLS = {
  ...CALLS,
  refused: [[fc.nat(LENGTH - 2)], (array, at) => array.setRange(at, [1, Symbol()]), 'ERR_UNSUPPORTED_VALUE'],
  failing: [
    [index],
    (array, at) => failingWrite((value) => array.set(at, value)),
    'ERR_MODIFIED_DURING_WRITE',
  ],
};

/** The array is never shorter than the other calls need. */
const GROWING_CALLS = {
  ...STORED_CALLS,
  push: [[values], (array, value) => array.push(value), (model, value) => model.push(value) - 1],
  resize: [
    [fc.nat(3)],
    (array, extra) => array.resize(LENGTH + extra),
    (model, extra) => void Reflect.set(model, 'length', LENGTH + extra),
  ],
  setLast: [
    [values],
    (array, value) => array.set(array.length - 1, value),
    (model, value) => void model.splice(-1, 1, value),
  ],
  setThroughView: [[index, values], (array, at, value) => array.slice(at).set(0, value), CALLS.set[2]],
  length: [[], (array) => array.length, (model) => model.length],
};

const stored = (shape) => SerializedElementArray.create(shape);
const KINDS = {
  'a stored array': [
    GROWING_CALLS,
    async (own) => own(await SerializedElementArray.create([LENGTH], { path: folder, cleanup: false })),
  ],
  'a wrapped view': [
    STORED_CALLS,
    async (own) =>
      new Measured(
        own(await stored([3, 2]))
          .transpose()
          .reshape([LENGTH]),
        'm',
      ),
  ],
  'a wrapper with hooks': [CALLS, async (own) => new Unboxed(own(await stored([LENGTH])))],
  'an in-memory subclass': [CALLS, (own) => own(new MemoryArray([LENGTH]))],
};

test('toArray leaves a hole where a delete is followed by a write that fails', async () => {
  const script = [
    ['set', [0, 1], true],
    ['delete', [0]],
    ['failing', [0]],
    ['toArray', []],
  ];
  const array = await stored([LENGTH]);
  await replay(script, STORED_CALLS, array, new Array(LENGTH)).finally(() => array.close());
});

for (const [kind, [table, make]] of Object.entries(KINDS)) {
  test(`random calls on ${kind}, awaited or not, agree with a plain array`, async () => {
    const property = fc.asyncProperty(calls(table), async (script) => {
      let root;
      const array = await make((made) => (root = made));
      try {
        const model = new Array(LENGTH);
        await replay(script, table, array, model);
        assert.deepEqual(await array.toArray(), model);
        if (array.pathname) assert.equal(elementFiles(array.pathname).length, Object.keys(model).length);
        if (table === GROWING_CALLS)
          assert.deepEqual(
            await contentsOf(SerializedElementArray.open(array.pathname, { readOnly: true })),
            model,
          );
      } finally {
        await root.close();
      }
    });
    await fc.assert(property, {
      seed: Number(process.env.SEED ?? 1),
      numRuns: Number(process.env.RUNS ?? 15),
    });
  });
}
