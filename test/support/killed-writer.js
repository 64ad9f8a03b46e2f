import { writeSync } from 'node:fs';
import { join } from 'node:path';
import { SerializedElementArray, WorkerPool } from 'serialized-element-arrays';
import { KINDS, randomSource } from './store-kinds.js';

/** In each store, each of these keys is changed by a loop of its own, so that calls overlap. */
export const KEYS = [0, 1, 2, 4500];

/** The program that is killed. */
export async function writeForEver({ folder, seed, durable, compression, threads, warmUp }) {
  const pool = new WorkerPool({ threads });
  writeSync(1, 'opening\n');
  const stores = await Promise.all(
    KINDS.map((kind) => kind.open(join(folder, kind.name), { durable, compression, pool })),
  );
  globalThis.temporary = await SerializedElementArray.create([1], { path: folder, pool });
  SerializedElementArray.open(join(folder, 'growing'), { durable, pool }).then(async (array) => {
    for (let step = 0; ; step++) {
      await growthOf(step).act(array);
      writeSync(1, 'grown\n');
    }
  });
  let calls = 0;
  for (const [n, store] of stores.entries()) {
    KEYS.forEach(async (key) => {
      for (let step = 0; ; step++) {
        const { value, how } = callOf(seed, n, key, step);
        if (value === undefined) await store.delete(key);
        else if (how === 0 && n === 0) {
          const options = { into: store.slice(key, key + 1), args: value };
          await SerializedElementArray.generate([1], (_, { args }) => args, options);
        } else await store.set(key, value, { transfer: how === 1 });
        writeSync(1, `done ${n} ${key}\n${calls++ === warmUp ? 'busy\n' : ''}`);
      }
    });
  }
}

/** The nth call on the array that changes its length, and what that call does to a model of it. */
export function growthOf(step) {
  if (step % 7 === 2) {
    const model = (state) => ({ ...state, values: state.values.slice(0, state.values.length >> 1) });
    return { act: (array) => array.resize(array.length >> 1), model };
  }
  if (step % 7 === 4)
    return { act: (array) => array.setAttributes({ step }), model: (state) => ({ ...state, step }) };
  return {
    act: (array) => array.push(step, { cache: true }),
    model: (state) => ({ ...state, values: [...state.values, step] }),
  };
}

export function callOf(seed, store, key, step) {
  const below = randomSource(seed + (store * 5000 + key) * 100_003 + step);
  const stamp = below(2 ** 30);
  const length = below(100) === 0 ? 1_100_000 : [10, 1000, 150_000][below(3)];
  const makers = [
    () => undefined,
    () => stamp,
    () => new Int32Array(length).fill(stamp),
    () => ({ stamp, inner: { data: new Int32Array(length).fill(stamp) } }),
  ];
  return { value: makers[below(4)](), how: below(4) };
}
