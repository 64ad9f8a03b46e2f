import assert from 'node:assert/strict';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { SerializedElementArray } from 'serialized-element-arrays';
import { findAbandoned, removeIfAbandoned } from '../../dist/src/folder/sweep.js';
import { startIn } from './container.js';
import { callOf, growthOf, KEYS } from './killed-writer.js';
import { until } from './shared-pool.js';
import { contentsAt, KINDS, randomSource } from './store-kinds.js';

const WRITER = new URL('killed-writer.js', import.meta.url);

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
      `(await import(${JSON.stringify(WRITER)})).writeForEver(${JSON.stringify(plan)});`,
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
