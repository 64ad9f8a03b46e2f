// What a store shares its machine or its process with. These need git, npm's registry, or a gigabyte of memory.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { SerializedElementArray } from 'serialized-element-arrays';
import { installTools } from '../../.ci/tools.js';
import { emptyTree } from '../../dist/src/dict/key-tree.js';
import { LIMITS } from '../../dist/src/errors/limits.js';
import { findAbandoned } from '../../dist/src/folder/sweep.js';
import { LargeMap } from '../../dist/src/memory/large-map.js';
import { SlotIndex } from '../../dist/src/store/slot-index.js';
import { NEEDS_CONTAINERS, startIn } from '../support/container.js';
import { startProgram } from '../support/program.js';
import { scratchFolder } from '../support/scratch.js';
import { until } from '../support/shared-pool.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const VERSION_0_1 = 'f7c507a';
const WAIT = "setInterval(() => held, 1000); console.log('ready');";

const modules = installTools('hosts', {
  execa: '5.1.1',
  'proper-lockfile': '4.1.2',
  'signal-exit': '4.1.0',
  'lru-cache': '11.6.2',
  piscina: '5.4.0',
  tmp: '0.2.7',
});

describe('beside version 0.1', () => {
  const old = scratchFolder({ after });
  const library = pathToFileURL(join(old, 'dist/src/index.js')).href;
  before(() => {
    const sources = execFileSync(
      'git',
      ['archive', VERSION_0_1, 'src', 'workers', 'package.json', 'tsconfig.json'],
      { cwd: ROOT, maxBuffer: 2 ** 26 },
    );
    execFileSync('tar', ['-x', '-C', old], { input: sources });
    fs.symlinkSync(modules, join(old, 'node_modules'));
    const types = join(ROOT, 'node_modules/@types');
    execFileSync(join(ROOT, 'node_modules/.bin/tsc'), ['-p', old, '--noCheck', '--typeRoots', types], {
      stdio: 'inherit',
    });
  });

  /** A folder with a store that version 0.1 can open. */
  function withOldStore(t) {
    const path = scratchFolder(t);
    fs.cpSync(join(ROOT, 'test/golden/array'), join(path, 'kept'), { recursive: true });
    return path;
  }

  for (const [where, place] of Object.entries({ 'this machine': undefined, 'a clone': { clone: true } })) {
    const options = place ? NEEDS_CONTAINERS : {};

    test(`its writer on ${where} is kept out, and sweeps no live store`, options, async (t) => {
      const path = withOldStore(t);
      const held = [
        await SerializedElementArray.open(join(path, 'kept')),
        await SerializedElementArray.create([1], { path }),
      ];
      const { stdout, stderr } = await startIn(
        place,
        `await (await sea.disk([], { path: ${JSON.stringify(path)} })).close();
        await sea.SerializedElementArray.open(${JSON.stringify(join(path, 'kept'))}).catch(({ code }) => console.log(code));`,
        { library },
      ).ended;
      assert.deepEqual([stdout, fs.readdirSync(path).length], ['ERR_LOCKED\n', 2], stderr);
      for (const store of held) await store.close();
    });

    test(`its locks on ${where} are honoured`, options, async (t) => {
      const path = withOldStore(t);
      const owner = startIn(
        place,
        `const held = [await sea.SerializedElementArray.open(${JSON.stringify(join(path, 'kept'))}),
          await sea.disk([], { path: ${JSON.stringify(path)} })]; ${WAIT}`,
        { library },
      );
      t.after(() => owner.child.kill('SIGKILL'));
      await owner.printed('ready');
      await assert.rejects(SerializedElementArray.open(join(path, 'kept')), { code: 'ERR_LOCKED' });
      assert.deepEqual(await findAbandoned(path), []);
      owner.kill('SIGKILL');
      await owner.ended;
      if (place)
        execFileSync(process.execPath, [join(ROOT, 'dist/src/cli/main.js'), 'unlock', join(path, 'kept')]);
      await (await SerializedElementArray.open(join(path, 'kept'))).close();
      assert.equal(fs.readdirSync(path).length, place ? 2 : 1);
    });
  }
});

for (const isFirst of [true, false]) {
  test(`the exit hooks of execa and proper-lockfile run, if they come ${isFirst ? 'before' : 'after'} a store`, async (t) => {
    const path = scratchFolder(t);
    const store = 'const held = await sea.disk([1]);';
    const others = `const require = (await import('node:module')).createRequire(${JSON.stringify(`${modules}/`)});
      await require('execa')('true');
      await require('proper-lockfile').lock(${JSON.stringify(join(path, 'theirs'))}, { realpath: false });`;
    const { child, printed, ended } = startProgram((isFirst ? others + store : store + others) + WAIT, {
      env: { TMPDIR: path },
    });
    await printed('ready');
    assert.equal(fs.readdirSync(path).length, 2);
    child.kill('SIGTERM');
    assert.equal((await ended).signal, 'SIGTERM');
    await until(() => fs.readdirSync(path).length === 0);
  });
}

test('a full index takes a million pairs of delete and set', () => {
  const { most } = LIMITS.elements;
  const index = new SlotIndex();
  for (let n = 0; n < most; n++) index.record(n, 1);
  for (let n = 0; n < 1e6; n++) {
    index.record(n * 16, -1);
    index.record(n * 16, 2);
  }
  assert.deepEqual([index.count(), index.bytes], [most, most + 1e6]);
  assert.ok(emptyTree().children instanceof LargeMap, "A dictionary's keys need the same.");
});
