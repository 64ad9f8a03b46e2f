// Run by `npm run test:python`: both directions against current NumPy, safetensors, zarr-python and xarray.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { Tensor } from 'serialized-element-arrays/tensor';
import { condaFolder } from '../../.ci/tools.js';
import { scratchFolder } from '../support/scratch.js';
import { assertWindows } from './windows.js';

const PYTHON = join(condaFolder(), 'python');
const SCRIPT = fileURLToPath(new URL('python_cases.py', import.meta.url));

function python(...request) {
  return JSON.parse(execFileSync(PYTHON, [SCRIPT], { input: JSON.stringify(request) }));
}

/** Has Python write files, and checks that each array is listed, and read whole and in part. */
async function assertReads(t, writer, least) {
  const arrays = python('write', writer, scratchFolder(t));
  assert.ok(arrays.length >= least, `${arrays.length}`);
  for (const array of arrays) {
    const { path, key, dtype, shape, data } = array;
    array.tensor = await Tensor.open(path, { key });
    const block = await array.tensor.read();
    const hash = createHash('sha256').update(block.data).digest('hex');
    assert.deepEqual([block.dtype, block.shape, hash], [dtype, shape, data], `${path} ${key}`);
    await assertWindows(array.tensor, block, 2);
  }
  for (const path of new Set(arrays.map((array) => array.path))) {
    const keys = arrays.filter((array) => array.path === path).map(({ key }) => key);
    assert.deepEqual((await Tensor.list(path)).map(({ key }) => key).sort(), keys.sort());
  }
  return arrays;
}

const tensorsOf = (arrays) => Object.fromEntries(arrays.map(({ key, tensor }) => [key, tensor]));

test('what NumPy writes is read, and what is saved in each format is read by Python', async (t) => {
  const all = await assertReads(t, 'numpy', 400);
  const folder = scratchFolder(t);
  const arrays = [...new Map(all.map((array) => [`${array.dtype} ${array.shape}`, array])).values()].filter(
    ({ path }) => !path.includes('records'),
  );
  const saved = [];
  const save = async (name, some, options) => {
    const path = join(folder, name);
    await Tensor.save(path, tensorsOf(some), options);
    saved.push(...some.map((array) => ({ ...array, path })));
  };
  await save('stored.npz', arrays);
  await save('deflated.npz', arrays, { compression: 'deflate' });
  await save(
    'a.safetensors',
    arrays.filter(({ dtype }) => !/time|complex128/.test(dtype)),
  );
  const matrices = arrays.filter(({ shape }) => shape.length === 2 && shape[0] > 0);
  for (const zarrVersion of [2, 3]) {
    await save(`v${zarrVersion}.zarr`, arrays, { zarrVersion });
    for (const compression of ['blosc', 'lz4', 'gzip', 'zlib', { codec: 'zstd', level: 7 }, false]) {
      await save(`${saved.length}.zarr`, matrices, { zarrVersion, compression });
    }
    // One by one, as the root of a store and as an addition to a group.
    for (const array of matrices.filter(({ shape }) => shape[0] === 5)) {
      for (const [name, key] of [[`${saved.length}.zarr`], [`v${zarrVersion}.zarr`, `new/${array.key}`]]) {
        await array.tensor.save(join(folder, name), { key, zarrVersion, chunks: [2, 8] });
        saved.push({ ...array, path: join(folder, name), key: key ?? '' });
      }
    }
  }
  for (const array of arrays) {
    const path = join(folder, `${saved.length}.npy`);
    await array.tensor.save(path);
    saved.push({ ...array, path });
  }
  const read = python(
    'read',
    saved.map(({ path, key }) => ({ path, key })),
  );
  for (const [n, { path, key, dtype, shape, data }] of saved.entries()) {
    assert.deepEqual(read[n], { dtype, shape, data }, `${path} ${key}`);
  }
  t.diagnostic(`${all.length} arrays read, ${saved.length} saved`);
});

test('what safetensors writes is read', async (t) => {
  const [{ tensor }] = await assertReads(t, 'safetensors', 60);
  assert.deepEqual(tensor.attributes, { format: 'np' });
});

test('what zarr-python writes is read, in a folder and zipped', async (t) => {
  t.diagnostic(`${(await assertReads(t, 'zarr', 500)).length} arrays`);
});

test('a dataset from xarray, saved in either version, is the same to xarray', async (t) => {
  const arrays = await assertReads(t, 'xarray', 8);
  const folder = scratchFolder(t);
  const paths = [];
  for (const source of [arrays.slice(0, 4), arrays.slice(4)]) {
    for (const zarrVersion of [2, 3]) {
      paths.push(join(folder, `${paths.length}.zarr`));
      await Tensor.save(paths.at(-1), tensorsOf(source), { zarrVersion });
    }
  }
  assert.equal(python('compare_datasets', paths), 4);

  await arrays[0].tensor.save(join(folder, 'plain.npy'));
  await Tensor.save(paths[0], { plain: await Tensor.open(join(folder, 'plain.npy')) }, { overwrite: true });
  assert.deepEqual(python('dimensions', paths[0]), { plain: ['plain_dim_0', 'plain_dim_1'] });
});
