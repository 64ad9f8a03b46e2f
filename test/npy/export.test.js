import assert from 'node:assert/strict';
import {
  chmodSync,
  lstatSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { disk, ElementArray, WorkerPool } from 'serialized-element-arrays';
import { exportNpy } from 'serialized-element-arrays/npy';
import { headerText, seededIntegers, splitNpy } from '../support/npy-file.js';
import { scratchFolder } from '../support/scratch.js';

async function stored(t, values, options) {
  const array = await disk(values, options);
  t.after(() => array.close());
  return array;
}

async function assertExports(t, array, descr, shape, data, options) {
  const file = join(scratchFolder(t), 'out.npy');
  await exportNpy(array, file, options);
  assert.deepEqual(splitNpy(readFileSync(file)), {
    text: headerText(descr, shape),
    data: Buffer.from(data.buffer),
  });
}

/** The export must reject, and leave the folder and the old file as they were. */
async function assertRefused(t, array, expected, options) {
  const folder = scratchFolder(t);
  writeFileSync(join(folder, 'out.npy'), 'old');
  await assert.rejects(exportNpy(array, join(folder, 'out.npy'), options), expected);
  assert.deepEqual(readdirSync(folder), ['out.npy']);
  assert.equal(readFileSync(join(folder, 'out.npy'), 'utf8'), 'old');
}

const range = (start, length) => Int32Array.from({ length }, (_, n) => start + n);

test('elements of one size, with any last one, are each read once', async (t) => {
  const pool = new WorkerPool({ threads: 2 });
  t.after(() => pool.close());
  for (const last of [1, 9]) {
    const array = await stored(t, [range(0, 4), range(4, 4), range(8, 4), range(12, last)], { pool });
    const before = pool.stats.reads;
    await assertExports(t, array, '<i4', [12 + last], range(0, 12 + last));
    assert.equal(pool.stats.reads - before, 4);
  }
});

test('elements of uneven sizes are joined in order, and each is counted once', async (t) => {
  const random = seededIntegers(4);
  for (let round = 0; round < 8; round++) {
    let rows = 0;
    const blocks = Array.from({ length: 2 + random(20) }, () => {
      const height = random(3) > 0 ? round : random(12);
      rows += height;
      return { shape: [height, 2], data: range(2 * (rows - height), 2 * height) };
    });
    const reports = [];
    const onProgress = (report) => reports.push(report);
    await assertExports(t, await stored(t, blocks), '<i4', [rows, 2], range(0, 2 * rows), { onProgress });
    assert.deepEqual(
      reports,
      blocks.map((_, n) => ({ done: n + 1, total: blocks.length })),
    );
  }
});

test('numbers keep the shape of their array', async (t) => {
  const numbers = await stored(t, [1, -0, 3, 4, 5, 6], { shape: [2, 3] });
  await assertExports(t, numbers.transpose(), '<f8', [3, 2], Float64Array.of(1, 4, -0, 5, 3, 6));
  await assertExports(t, await stored(t, [-5n]), '<i8', [1], BigInt64Array.of(-5n));
  await assertExports(t, await stored(t, [true, false]), '|b1', [2], Uint8Array.of(1, 0));
  await assertExports(t, await stored(t, []), '<f8', [0], new Float64Array(0));
  await assertExports(
    t,
    await stored(t, [Buffer.of(1), Uint8ClampedArray.of(2)]),
    '|u1',
    [2],
    Uint8Array.of(1, 2),
  );
});

test('an array that is not stored is read through its readElement', async (t) => {
  class Ramps extends ElementArray {
    readElement(index) {
      return range(3 * index, 3);
    }
  }
  await assertExports(t, new Ramps([4]), '<i4', [12], range(0, 12));
});

test('an element that changes size between two reads is reported', async (t) => {
  class Growing extends ElementArray {
    size = 1;
    readElement() {
      return range(0, this.size++);
    }
  }
  await assertRefused(t, new Growing([3]), { code: 'ERR_MODIFIED_DURING_WRITE' });
});

test('float16 is rounded to the nearest, and a tie to the even one', async (t) => {
  const cases = [
    [1 + 2 ** -11, 0x3c00],
    [1 + 3 * 2 ** -11, 0x3c02],
    [1 + 2 ** -11 + 2 ** -23, 0x3c01],
    [65519, 0x7bff],
    [65520, 0x7c00],
    [-1e9, 0xfc00],
    [2 ** -25, 0],
    [1.5 * 2 ** -25, 1],
    [-1e-30, 0x8000],
  ];
  const block = {
    dtype: 'float16',
    shape: [cases.length],
    data: Float32Array.from(cases, ([value]) => value),
  };
  const halves = Uint16Array.from(cases, ([, bits]) => bits);
  await assertExports(t, await stored(t, [block]), '<f2', block.shape, halves);
});

test('an element that does not fit is named, and the old file stays', async (t) => {
  const good = { shape: [1, 2], data: range(0, 2) };
  const cases = [
    [{ shape: [1, 3], data: range(0, 3) }, 'ERR_SHAPE', /shape \[ 1, 3 \]/],
    [{ shape: [1, 2], data: new Float32Array(2) }, 'ERR_SHAPE', /dtype float32, but element 0 has int32/],
    [{ shape: [2, 2], data: range(0, 2) }, 'ERR_SHAPE', /needs 4 numbers/],
    [{ shape: [-1, -2], data: range(0, 2) }, 'ERR_SHAPE', /whole numbers/],
    [{ ...good, dtype: 'int16' }, 'ERR_UNSUPPORTED_VALUE', /Set dtype to 'int32'/],
    [{ ...good, dtype: "', 'x': '" }, 'ERR_UNSUPPORTED_VALUE', /not one of NumPy's/],
    ['text', 'ERR_UNSUPPORTED_VALUE', /'text' is not/],
    [2n ** 63n, 'ERR_UNSUPPORTED_VALUE', /is not/],
  ];
  const array = await stored(t, [good, good, good, good]);
  for (const [value, code, message] of cases) {
    await array.set(2, value);
    await assertRefused(t, array, { code, message, index: 2 });
  }
  truncateSync(array.filename(2), 10);
  await assertRefused(t, array, { code: 'ERR_CORRUPT', index: 2 });
  await array.delete(2);
  await assertRefused(t, array, { code: 'ERR_UNASSIGNED', index: 2 });
});

test('an abort rejects with its reason, even after the last element', async (t) => {
  const array = await stored(t, [range(0, 1), range(1, 1), range(2, 1)]);
  for (const at of [1, 3]) {
    const stop = new AbortController();
    const onProgress = ({ done }) => done === at && stop.abort('enough');
    await assertRefused(t, array, (reason) => reason === 'enough', { signal: stop.signal, onProgress });
  }
});

test('without overwrite, a file is kept even if it appears during the export', async (t) => {
  const array = await stored(t, [range(0, 1)]);
  await assertRefused(t, array, { code: 'EEXIST' }, { overwrite: false });
  const file = join(scratchFolder(t), 'out.npy');
  const onProgress = () => writeFileSync(file, 'first');
  await assert.rejects(exportNpy(array, file, { overwrite: false, onProgress }), { code: 'EEXIST' });
  assert.equal(readFileSync(file, 'utf8'), 'first');
});

test('a replaced file keeps its permissions and the links to it', {
  skip: process.platform === 'win32',
}, async (t) => {
  const [file, link] = ['file', 'link'].map((name) => join(scratchFolder(t), name));
  writeFileSync(file, 'old');
  chmodSync(file, 0o600);
  symlinkSync(file, link);
  await exportNpy(await stored(t, [range(0, 1)]), link, { durable: true });
  assert.deepEqual(
    [lstatSync(link).isSymbolicLink(), statSync(file).mode & 0o777, statSync(file).size],
    [true, 0o600, 132],
  );
});

test('an export sees earlier writes, and close() waits for it', async (t) => {
  const array = await disk([range(9, 1), range(9, 1), range(2, 1)]);
  const pending = [array.set(0, range(0, 1)), array.set(1, range(1, 1))];
  await Promise.all([...pending, assertExports(t, array, '<i4', [3], range(0, 3)), array.close()]);
  await assertRefused(t, array, { code: 'ERR_CLOSED' });
});

test('wrong arguments are refused by name', async (t) => {
  const folder = scratchFolder(t);
  const array = await stored(t, [1]);
  await assertRefused(t, [range(0, 1)], { code: 'ERR_INVALID_ARGUMENT', message: /ElementArray/ });
  await assertRefused(
    t,
    array,
    { code: 'ERR_INVALID_ARGUMENT', message: /overwrite/ },
    { overwrite: 'false' },
  );
  await assert.rejects(exportNpy(array, folder), { code: 'ERR_INVALID_ARGUMENT', message: /is a folder/ });
  await assert.rejects(exportNpy(array, join(folder, 'absent', 'out.npy')), {
    code: 'ENOENT',
    message: /absent does not exist/,
  });
});

test('joining tiles, or writing under the name of another format, warns and points to Tensor', async (t) => {
  const messages = [];
  t.mock.method(process, 'emitWarning', (message, { code }) => messages.push([code, /Tensor/.test(message)]));
  const tile = { shape: [2, 2], data: new Float32Array(4) };
  const [folder, tiles] = [scratchFolder(t), await disk(Array(4).fill(tile), { shape: [2, 2] })];
  await exportNpy(tiles.reshape([4]), join(folder, 'rows.npy'));
  assert.deepEqual(messages, []);
  await exportNpy(tiles, join(folder, 'tiles.npy'));
  await exportNpy(tiles.reshape([4]), join(folder, 'rows.NPZ'));
  assert.deepEqual(messages, Array(2).fill(['NPY_EXPORT_MISMATCH', true]));
  for (const name of ['tiles.npy', 'rows.NPZ'])
    assert.deepEqual(readFileSync(join(folder, name)), readFileSync(join(folder, 'rows.npy')));
  await tiles.close();
});
