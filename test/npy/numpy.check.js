// Run by `npm run test:numpy`.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { disk } from 'serialized-element-arrays';
import { exportNpy, importNpy } from 'serialized-element-arrays/npy';
import { condaFolder } from '../../.ci/tools.js';
import { seededIntegers } from '../support/npy-file.js';
import { scratchFolder } from '../support/scratch.js';

const SCRIPT = fileURLToPath(new URL('numpy_cases.py', import.meta.url));
const PUBLIC_FILES = fileURLToPath(new URL('../../../shared/npy', import.meta.url));
const python = join(condaFolder(), 'python');

function numpy(action, paths) {
  return JSON.parse(execFileSync(python, [SCRIPT, action], { input: JSON.stringify(paths) }));
}

/** Each file must be read as NumPy reads it, and its export must look to NumPy like the file itself. */
async function assertAgrees(t, files) {
  const folder = scratchFolder(t);
  const expected = numpy('describe', files);
  const copies = files.map((file, n) => (expected[n] ? join(folder, `${n}.npy`) : file));
  const check = async (file, n) => {
    if (!expected[n]) return assert.rejects(importNpy(file), { code: 'ERR_UNSUPPORTED_VALUE' });
    const { dtype, shape, data } = expected[n];
    const array = await importNpy(file, { rowsPerElement: shape[0] < 50 ? 2 : undefined });
    const hash = createHash('sha256');
    for await (const block of array) {
      assert.deepEqual([block.dtype, block.shape.slice(1)], [dtype, shape.slice(1)], file);
      hash.update(
        dtype === 'float16' ? block.data.map((x) => (Number.isNaN(x) ? Number.NaN : x)) : block.data,
      );
    }
    assert.equal(hash.digest('hex'), data, `${file}: ${dtype} ${shape}`);
    await exportNpy(array, copies[n]);
    await array.close();
  };
  const queue = files.entries();
  const drain = async () => {
    for (const [n, file] of queue) await check(file, n);
  };
  await Promise.all(Array.from({ length: 8 }, drain));
  assert.deepEqual(numpy('describe', copies), expected);
  t.diagnostic(`${files.length} files`);
}

test('what NumPy writes is read as NumPy reads it, and goes back the same', async (t) => {
  const [{ numeric, refused }] = numpy('write', [scratchFolder(t)]);
  assert.ok(numeric.length > 300);
  await assertAgrees(t, numeric);
  for (const [cause, file] of Object.entries(refused)) {
    await assert.rejects(importNpy(file), { code: 'ERR_UNSUPPORTED_VALUE', message: new RegExp(cause) });
  }
});

test('float32 is rounded to float16 as NumPy rounds it', async (t) => {
  const folder = scratchFolder(t);
  const random = seededIntegers(5);
  // Every other one has few bits set, which makes ties.
  const bits = Uint32Array.from({ length: 2 ** 20 }, (_, n) => random(2 ** 32) & (n % 2 ? -1 : ~0xfff));
  const data = new Float32Array(bits.buffer).filter((x) => !Number.isNaN(x));
  const array = await disk([data, { dtype: 'float16', shape: [data.length], data }]);
  t.after(() => array.close());
  const [singles, halves] = ['singles.npy', 'halves.npy'].map((name) => join(folder, name));
  await exportNpy(array.slice(0, 1), singles);
  await exportNpy(array.slice(1), halves);
  assert.equal(numpy('describe', [halves])[0].bits, numpy('narrow', [singles])[0]);
});

test('public files are read as NumPy reads them', {
  skip: !existsSync(PUBLIC_FILES) && 'no ../shared/npy',
}, async (t) => {
  const names = readdirSync(PUBLIC_FILES).filter((name) => name.endsWith('.npy'));
  assert.ok(names.length > 0);
  await assertAgrees(
    t,
    names.map((name) => join(PUBLIC_FILES, name)),
  );
});
