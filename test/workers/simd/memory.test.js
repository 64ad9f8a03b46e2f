import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { test } from 'node:test';
import { setTimeout } from 'node:timers/promises';
import { allocate, bytesAt, free, threadMemory } from '../../../dist/workers/simd/memory.js';
import { runProgram } from '../../support/program.js';
import { apply } from './rig.js';

const MODULE = new URL('../../../dist/workers/simd/memory.js', import.meta.url).href;
const ALLOCATE = `const { allocate } = await import(${JSON.stringify(MODULE)});
  try { allocate(1); } catch (error) { console.log(error.code, error.message); }`;

test('freed memory is reused, what is in use survives growth, and too much is refused', () => {
  const [first, second] = [allocate(100), allocate(100)];
  bytesAt(second, 100).fill(7);
  free(first);
  const [large, small] = [allocate(2 ** 24), allocate(50)];
  assert.equal(small, first);
  assert.ok(large >= second + 100);
  assert.throws(() => allocate(2 ** 32), { code: 'ERR_LIMIT' });
  assert.deepEqual(bytesAt(second, 100), new Uint8Array(100).fill(7));
  for (const address of [second, large, small]) free(address);
});

test('an idle thread gives its memory back, and compiled loops go on to the next one', async (t) => {
  const three = { dtype: 'float32', shape: [1, 1], values: [3] };
  const square = () => assert.deepEqual(apply('multiply', [three, three]).values, [9]);
  await t.test('before', square);
  const memory = threadMemory();
  await setTimeout(1100);
  assert.notEqual(threadMemory(), memory);
  square();
});

test('without WebAssembly, the error says so', async () => {
  assert.match((await runProgram(ALLOCATE, { flags: ['--jitless'] })).stdout, /^ERR_LIMIT .*--jitless/);
});

test('without address space, the error names a way out', {
  skip: !existsSync('/usr/bin/prlimit'),
}, async () => {
  const via = ['prlimit', `--as=${2 ** 32}`];
  // Newer versions of Node take that way by themselves.
  assert.match((await runProgram(ALLOCATE, { via })).stdout, /^ERR_LIMIT .*--disable-wasm-trap-handler|^$/);
  const { status, stdout } = await runProgram(ALLOCATE, { via, flags: ['--disable-wasm-trap-handler'] });
  assert.deepEqual([status, stdout], [0, '']);
});
