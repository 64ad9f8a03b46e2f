import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { crc32 } from 'node:zlib';
import { disk } from 'serialized-element-arrays';
import { sealElement } from '../../support/fuzz-store.js';

async function oneElement(t, value) {
  const array = await disk([value]);
  t.after(() => array.close());
  const readAs = (bytes) => {
    writeFileSync(array.filename(0), bytes);
    return array.get(0);
  };
  return { array, readAs, original: readFileSync(array.filename(0)) };
}

test('an element file has the bytes that the format describes', async (t) => {
  const { array, original } = await oneElement(t, Uint16Array.of(1, 2, 3));
  const { id } = JSON.parse(readFileSync(`${array.pathname}/store.json`));
  const sum = (hex) => Buffer.from(Uint32Array.of(crc32(Buffer.from(hex, 'hex'))).buffer).toString('hex');
  const prefix = ['89534541', '0200', '0000', id, '0000000000000000', '01000000', '50000000'].join('');
  const body = '010002000300';
  const entry = ['500000000000', '00', '01', '06000000', sum(body), '00000000'].join('');
  const table = ['060000000000', '0800', '00800000', entry, '00'.repeat(8)].join('');
  assert.equal(original.toString('hex'), prefix + sum(prefix) + table + sum(table) + body);
});

test('a flipped bit in any byte, and a cut at any length, is damage', async (t) => {
  const { readAs, original } = await oneElement(t, { a: Uint8Array.of(1, 2, 3), b: 'text' });
  for (let at = 0; at < original.length; at++) {
    const bytes = Buffer.from(original);
    bytes[at] ^= 1 << (at % 8);
    await assert.rejects(readAs(bytes), { code: 'ERR_CORRUPT', index: 0 }, `bit in byte ${at}`);
    await assert.rejects(readAs(original.subarray(0, at)), { code: 'ERR_CORRUPT', index: 0 }, `cut at ${at}`);
  }
});

test('a header with sound checksums is still held to the file and to the version', async (t) => {
  const { array, readAs, original } = await oneElement(t, 'text');
  for (const [at, size, value, code] of [
    [24, 4, 2 ** 32 - 1, 'ERR_CORRUPT'],
    [28, 4, 2 ** 32 - 1, 'ERR_CORRUPT'],
    [36, 6, 2 ** 31, 'ERR_CORRUPT'],
    [36, 6, 2 ** 47, 'ERR_CORRUPT'],
    [42, 2, 999, 'ERR_CORRUPT'],
    [4, 2, 0, 'ERR_CORRUPT'],
    [4, 2, 3, 'ERR_FORMAT_VERSION'],
    [6, 2, 2, 'ERR_FORMAT_VERSION'],
    // The version of V8's own format.
    [81, 1, 99, 'ERR_FORMAT_VERSION'],
  ]) {
    const bytes = Buffer.from(original);
    bytes.writeUIntLE(value, at, size);
    await assert.rejects(
      readAs(sealElement(bytes)),
      { code, index: 0, path: array.filename(0) },
      `${value} at ${at}`,
    );
  }
});
