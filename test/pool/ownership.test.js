import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { release } from 'serialized-element-arrays';
import { free } from '../../dist/src/memory/detach.js';
import { KiB, MiB, sharedPool } from '../support/shared-pool.js';

const { store, create } = sharedPool();

test('all but large buffers is captured during the call', async () => {
  const array = await create([1]);
  const value = { list: [1], small: new Uint8Array(64 * KiB), large: new Uint8Array(MiB) };
  const expected = structuredClone(value);
  const written = array.set(0, value);
  value.list.push(2);
  value.small.fill(1);
  value.large = null;
  await written;
  assert.deepEqual(await array.get(0), expected);
});

test('a large buffer is borrowed, and is the same afterwards', async () => {
  const value = Uint32Array.from({ length: 2.5 * MiB }, (_, n) => n);
  const array = await store([value]);
  assert.equal(value.at(-1), value.length - 1);
  assert.ok(Buffer.from((await array.get(0)).buffer).equals(Buffer.from(value.buffer)));
});

test('changing or releasing a borrowed buffer rejects, and the old value stays', async () => {
  const array = await store(['old']);
  const files = readdirSync(array.pathname);
  for (const bytes of [64 * KiB + 1, 9 * MiB]) {
    for (const spoil of [(buffer) => buffer.fill(1), release]) {
      const scratch = new Uint8Array(bytes);
      const written = array.set(0, scratch);
      spoil(scratch);
      await assert.rejects(written, { code: 'ERR_MODIFIED_DURING_WRITE', index: 0 });
    }
  }
  assert.equal(await array.get(0), 'old');
  assert.deepEqual(readdirSync(array.pathname), files);
});

test('transfer takes whole buffers during the call', async () => {
  const array = await create([1]);
  const large = new Float64Array(MiB / 8).fill(2);
  const value = { large, sameBuffer: large.subarray(0, 2), small: Int8Array.of(1), bare: new ArrayBuffer(4) };
  const expected = structuredClone(value);
  const written = array.set(0, value, { transfer: true });
  assert.deepEqual([large.length, value.small.length, value.bare.byteLength], [0, 0, 0]);
  await written;
  assert.deepEqual(await array.get(0), expected);
});

function untakeable() {
  return [
    Buffer.from('pooled'),
    new Uint8Array(MiB).subarray(1).fill(1),
    new Uint8Array(new WebAssembly.Memory({ initial: 2 }).buffer).fill(1),
    new Uint8Array(new SharedArrayBuffer(MiB)).fill(1),
  ];
}

test("transfer copies a buffer that it can't take, and leaves it intact", async () => {
  const array = await create([1]);
  for (const view of untakeable()) {
    const expected = Buffer.from(view);
    const written = array.set(0, view, { transfer: true });
    assert.ok(expected.equals(view));
    view.fill(0);
    await written;
    assert.ok(expected.equals(await array.get(0)));
  }
});

test('a refused transfer takes nothing', async () => {
  const array = await create([2]);
  const data = new Uint8Array(MiB);
  await assert.rejects(array.set(2, data, { transfer: true }), { code: 'ERR_OUT_OF_BOUNDS' });
  await assert.rejects(array.setRange(0, [data, () => {}], { transfer: true }), {
    code: 'ERR_UNSUPPORTED_VALUE',
  });
  assert.equal(data.length, MiB);
});

test('release detaches every whole buffer in a value, and may be repeated', async () => {
  const stored = { map: new Map([[1, [new Float32Array(MiB)]]]), view: new DataView(new ArrayBuffer(8)) };
  const value = await (await store([stored])).get(0);
  value.self = value;
  const buffers = [value.map.get(1)[0].buffer, value.view.buffer];
  const others = untakeable();
  for (const released of [value, value, others, null, 'text']) release(released);
  assert.deepEqual(
    buffers.map((buffer) => buffer.byteLength),
    [0, 0],
  );
  assert.deepEqual(
    others.map((view) => view.length),
    untakeable().map((view) => view.length),
  );
});

test('recycled memory never shows through in a later value', async () => {
  const array = await store([1, 2, 3].map((n) => new Uint8Array(256 * KiB).fill(n)));
  const kept = await array.get(0);
  for (const n of [2, 3, 2, 3]) {
    const value = await array.get(n - 1);
    assert.ok(value.every((byte) => byte === n));
    release(value.fill(9));
  }
  assert.ok(kept.length > 0 && kept.every((byte) => byte === 1));
});

test('free returns memory at once, with no garbage collection', {
  skip: process.platform !== 'linux',
}, () => {
  const { buffer } = new Uint8Array(64 * MiB).fill(1);
  const before = process.memoryUsage.rss();
  free(buffer);
  assert.equal(buffer.byteLength, 0);
  assert.ok(before - process.memoryUsage.rss() > 48 * MiB);
});
