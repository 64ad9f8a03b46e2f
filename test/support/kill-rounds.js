import assert from 'node:assert/strict';
import { existsSync, readdirSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { SerializedElementArray, WorkerPool } from 'serialized-element-arrays';
import { findAbandoned, removeIfAbandoned } from '../../dist/src/folder/sweep.js';
import { startIn } from './container.js';
import { until } from './shared-pool.js';
import { contentsAt, KINDS, randomSource } from './store-kinds.js';

/** In each store, each of these keys is changed by a loop of its own, so that calls overlap. */
const KEYS = [0, 1, 2, 4500];

const PLACES = [undefined, { withoutAddons: true }, { withoutFlock: true }, { newBoot: true }];

/**
 * Kills a writer of each kind of store `count` times, and checks after each kill that every key holds what its
 * last resolved call left, or what the next one would. Resolves to the number of calls that had resolved.
 * With `containers`, three writers in four are process 1 of a new container, and some of those of a new boot.
 */
export async function killRounds(folder, count, seed, { containers = false } = {}) {
  const below = randomSource(seed);
  const states = KINDS.map(() => ({}));
  let calls = 0;
  for (const kind of KINDS) await (await kind.create({ path: folder, name: kind.name })).close();
  await (await SerializedElementArray.create([0], { path: folder, name: 'growing' })).close();
  let growing = { values: [], step: undefined };
  for (let round = 0; round < count; round++) {
    const plan = {
      folder,
      seed: below(2 ** 30),
      durable: below(4) === 0,
      compression: [false, 'zstd', 'lz4'][round % 3],
      threads: below(4) === 0 ? 2 : 1,
      warmUp: below(40),
    };
    const place = containers ? PLACES[below(PLACES.length)] : undefined;
    const { kill, printed, ended } = startIn(
      place,
      `(await import(${JSON.stringify(import.meta.url)})).writeForEver(${JSON.stringify(plan)});`,
    );
    // Some kills land while the last writer's stores are being taken over.
    await printed(below(8) === 0 ? 'opening' : 'busy');
    await setTimeout(below(15));
    kill('SIGKILL');
    const { stdout, stderr, signal } = await ended;
    assert.deepEqual(
      { signal, stderr },
      { signal: 'SIGKILL', stderr: '' },
      `Seed ${seed}, kill ${round + 1}: ${stderr}`,
    );
    const lines = stdout.split('\n');
    growing = await checkGrowth(
      folder,
      growing,
      lines.filter((line) => line === 'grown').length,
      `Seed ${seed}, kill ${round + 1}`,
    );
    for (const [n, kind] of KINDS.entries()) {
      const found = await contentsAt(kind, join(folder, kind.name), { readOnly: true });
      assert.deepEqual(
        Object.keys(found).filter((key) => !KEYS.includes(Number(key))),
        [],
      );
      for (const key of KEYS) {
        const done = lines.filter((line) => line === `done ${n} ${key}`).length;
        const allowed = [done - 1, done].map((step) =>
          step < 0 ? states[n][key] : callOf(plan.seed, n, key, step).value,
        );
        assert.ok(
          allowed.some((value) => isDeepStrictEqual(found[key], value)),
          `Seed ${seed}, kill ${round + 1}: key ${key} of the ${kind.name} is wrong after ${done} calls.`,
        );
        calls += done;
      }
      states[n] = found;
    }
  }
  for (const [n, kind] of KINDS.entries()) {
    assert.deepEqual(await contentsAt(kind, join(folder, kind.name)), states[n]);
    const names = readdirSync(join(folder, kind.name), { recursive: true });
    assert.deepEqual(
      names.filter((name) => /lock\.|\.(tmp|old)$/.test(name)),
      [],
    );
  }
  // A container that is killed as it makes a folder may leave it, but with nothing in it to claim it by.
  for (const left of await findAbandoned(folder)) await removeIfAbandoned(left);
  const stores = () => readdirSync(folder).filter((name) => existsSync(join(folder, name, 'store.json')));
  await until(() => stores().length === KINDS.length + 1);
  return calls;
}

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
function growthOf(step) {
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

async function checkGrowth(folder, before, done, where) {
  const array = await SerializedElementArray.open(join(folder, 'growing'), { readOnly: true });
  const found = { values: await array.toArray(), step: array.attributes.step };
  await array.close();
  let state = before;
  for (let step = 0; step < done; step++) state = growthOf(step).model(state);
  assert.ok(
    [state, growthOf(done).model(state)].some((allowed) => isDeepStrictEqual(found, allowed)),
    `${where}: the growing array is wrong after ${done} calls.`,
  );
  return found;
}

function callOf(seed, store, key, step) {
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
