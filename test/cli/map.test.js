import assert from 'node:assert/strict';
import { existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { disk, diskDict, SerializedElementArray, SerializedElementDict } from 'serialized-element-arrays';
import { assertFails, outputOf, startCommand } from '../support/command.js';
import { scratchFolder } from '../support/scratch.js';

/** Until there is a file named `go`, `wait` stalls and `fail` throws at the value 3. */
const KERNELS = `
  import { existsSync, writeFileSync } from 'node:fs';
  export default (value, key, { args }) => key + ':' + value * args.by;
  export async function wait(value) {
    if (value < 3 || existsSync('go')) return -value;
    writeFileSync('stalled', '');
    while (!existsSync('go')) await new Promise((resolve) => setTimeout(resolve, 10));
    return -value;
  }
  export function fail(value) {
    if (value < 3 || existsSync('go')) return -value;
    throw new Error('two\\nlines \\x1b[2J');
  }`;

async function prepare(t) {
  const cwd = scratchFolder(t);
  writeFileSync(join(cwd, 'k.mjs'), KERNELS);
  await (await disk([1, 2, 3, 4, 5, 6], { path: cwd, name: 'in', shape: [2, 3] })).close();
  return cwd;
}

async function valuesIn(cwd, name) {
  const array = await SerializedElementArray.open(join(cwd, name));
  return array.toArray().finally(() => array.close());
}

describe('map', { concurrency: 2 }, () => {
  test('Ctrl-C leaves a map that --resume finishes', { skip: process.platform === 'win32' }, async (t) => {
    const cwd = await prepare(t);
    const line = 'map in k.mjs out --export wait --threads 1';
    const { child, ended } = startCommand(cwd, line.split(' '));
    while (!existsSync(join(cwd, 'stalled')) && child.exitCode === null && !child.killed)
      await setTimeout(10);
    child.kill('SIGINT');
    const { signal, stderr } = await ended;
    assert.equal(signal, 'SIGINT');
    assert.match(stderr, /^[\w-]+: Interrupted\. 2 of 6 are done.*--resume.*\n$/);

    writeFileSync(join(cwd, 'go'), '');
    await assertFails(cwd, line, 1, /already exists.*--resume.*--force/);
    const { computed, kept } = await outputOf(cwd, `${line} --resume --json`);
    assert.deepEqual([computed, kept], [4, 2]);
    assert.deepEqual(await valuesIn(cwd, 'out'), [-1, -2, -3, -4, -5, -6]);
  });

  test('with --force, the old store stays until a resumed map is complete', async (t) => {
    const cwd = await prepare(t);
    await (await disk(['old'], { path: cwd, name: 'out' })).close();
    const line = 'map in k.mjs out --export fail --threads 1';
    await assertFails(cwd, `${line} --resume`, 1, /shape \[1\].*shape \[2, 3\]/);
    await assertFails(cwd, `${line} --force`, 1, /Element 2 .*two.*lines.*2 of 6 are done/);
    assert.deepEqual(await valuesIn(cwd, 'out'), ['old']);
    writeFileSync(join(cwd, 'go'), '');
    assert.equal(
      await outputOf(cwd, `${line} --resume`),
      'Mapped 4 elements into out, which had 2 already\n',
    );
    assert.deepEqual(await valuesIn(cwd, 'out'), [-1, -2, -3, -4, -5, -6]);
    assert.deepEqual(readdirSync(cwd).sort(), ['go', 'in', 'k.mjs', 'out']);
  });

  test('--resume computes an element whose file is lost, and counts it', async (t) => {
    const cwd = await prepare(t);
    const line = 'map in k.mjs out --args {"by":2} --resume --json';
    await outputOf(cwd, line);
    rmSync(join(cwd, 'out', '4.bin'));
    const { computed, kept } = await outputOf(cwd, line);
    assert.deepEqual([computed, kept], [1, 5]);
    assert.equal((await valuesIn(cwd, 'out'))[4], '4:10');
  });

  test('a map that computes nothing leaves no store', async (t) => {
    const cwd = await prepare(t);
    await assertFails(cwd, 'map in k.mjs out --export absent', 1, /no function named 'absent'/);
    assert.deepEqual(readdirSync(cwd).sort(), ['in', 'k.mjs']);
  });

  test('a dictionary is mapped by key, with --args', async (t) => {
    const cwd = await prepare(t);
    await (await diskDict({ b: 1, a: 2 }, { path: cwd, name: 'dict' })).close();
    await outputOf(cwd, 'map dict k.mjs out --args {"by":10}');
    const dict = await SerializedElementDict.open(join(cwd, 'out'));
    assert.deepEqual(await dict.getMany(dict.keys()), ['b:10', 'a:20']);
    await dict.close();
  });
});
