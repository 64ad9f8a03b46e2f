import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { WorkerPool } from 'serialized-element-arrays';
import { contentsAt, filled, KINDS, randomSource } from './store-kinds.js';

const REFUSALS = ['ERR_CORRUPT', 'ERR_FORMAT_VERSION'];
const EXTREMES = [0, 1, 0x7f, 0xff, 0xffff, 0x7fffffff, 0xffffffff];
const FIELDS = [
  'null',
  '-1',
  '0.5',
  '1e999',
  '9007199254740991',
  '[]',
  '{}',
  '"../../x"',
  '[1e9,1e9]',
  '{"__proto__":1}',
  '['.repeat(20_000) + ']'.repeat(20_000),
];
const VALUE = {
  text: 'é€',
  list: [1.5, 2n, null],
  when: new Date(0),
  map: new Map([[1, new Set(['a'])]]),
  data: Int16Array.of(1, 2, 3),
  raw: new ArrayBuffer(5),
};

/**
 * Mutates an element file, store.json and index.log, `count` times each. A plain mutation must be refused or
 * change nothing. One whose checksums are made to fit may give another value, but no error of another kind.
 * Resolves to how often each outcome was seen.
 */
export async function fuzzStore(path, count, seed) {
  const below = randomSource(seed);
  const pool = new WorkerPool({ threads: 1 });
  const tally = {};
  const judge = async (name, isSealed, expected, read) => {
    const [{ value, reason }] = await Promise.allSettled([read()]);
    // A flag or a field may now ask for a codec, another kind of store, or a type that this Node lacks.
    const allowed = isSealed ? [...REFUSALS, 'ERR_INVALID_ARGUMENT', 'ERR_UNSUPPORTED_VALUE'] : REFUSALS;
    if (reason && !allowed.includes(reason.code)) throw reason;
    if (!reason && !isSealed) assert.deepEqual(value, expected);
    const outcome = `${name}${isSealed ? ', sealed' : ''}: ${reason ? 'refused' : 'read'}`;
    tally[outcome] = (tally[outcome] ?? 0) + 1;
  };

  const array = await filled(KINDS[0], { 0: VALUE }, { path, pool });
  const element = readFileSync(array.filename(0));
  for (let n = 0; n < count; n++) {
    const isSealed = n % 3 > 0;
    const bytes = mutateBytes(element, below);
    writeFileSync(array.filename(0), isSealed ? sealElement(bytes) : bytes);
    await judge('element', isSealed, VALUE, () => array.get(0));
  }
  await array.close();

  // A compressed block's entry also has the checksum of the plain bytes, so sealing must never let a wrong value by.
  const wave = Float32Array.from({ length: 2000 }, (_, n) => Math.round(Math.sin(n / 50) * 100));
  for (const compression of ['zstd', 'lz4']) {
    const compressed = await filled(KINDS[0], { 0: wave }, { path, pool, compression });
    const file = readFileSync(compressed.filename(0));
    for (let n = 0; n < count / 2; n++) {
      const isSealed = n % 3 > 0;
      const bytes = mutateBytes(file, below);
      writeFileSync(compressed.filename(0), isSealed ? sealElement(bytes) : bytes);
      await judge(compression, isSealed, wave, async () => {
        const value = await compressed.get(0);
        assert.ok(
          Buffer.from(wave.buffer).equals(Buffer.from(value.buffer ?? value)),
          'A wrong value was read.',
        );
        return value;
      });
    }
    await compressed.close();
  }

  const contents = { 1: { a: 1, b: new Map([[2, 3]]) }, 2500: 'far' };
  for (const kind of [KINDS[0], KINDS[2]]) {
    const store = await filled(kind, contents, {
      path,
      pool,
      cleanup: false,
      compression: 'lz4',
      attributes: { unit: 'm' },
    });
    await store.close();
    for (const [name, seal] of [
      ['store.json', sealManifest],
      ['index.log', sealLog],
    ]) {
      const file = join(store.pathname, name);
      const original = readFileSync(file);
      for (let n = 0; n < count / 8; n++) {
        const isSealed = n % 3 > 0;
        writeFileSync(
          file,
          isSealed ? seal(mutateField(String(original), below)) : mutateBytes(original, below),
        );
        await judge(name, isSealed, contents, () =>
          contentsAt(kind, store.pathname, { readOnly: true, pool }),
        );
      }
      writeFileSync(file, original);
    }
  }
  await pool.close();
  return tally;
}

/**
 * Makes the checksums of a one-block element file fit its bytes, as far as its lengths allow. Of a compressed block,
 * that is the checksum of the stored bytes.
 */
export function sealElement(bytes) {
  if (bytes.length < 36) return bytes;
  const [entry, end] = [40 + 8 * bytes.readUInt32LE(24), bytes.readUInt32LE(28)];
  bytes.writeUInt32LE(crc32(bytes.subarray(0, 32)), 32);
  if (end > bytes.length || entry + 24 > end) return bytes;
  bytes.writeUInt32LE(crc32(bytes.subarray(end)), entry + (bytes[entry + 6] === 0 ? 12 : 16));
  bytes.writeUInt32LE(crc32(bytes.subarray(36, end - 4)), end - 4);
  return bytes;
}

function mutateBytes(original, below) {
  const bytes = Buffer.from(original);
  const at = below(bytes.length - 4);
  const how = below(8);
  if (how === 0) return bytes.subarray(0, at);
  if (how === 1) return Buffer.concat([bytes.subarray(0, at), bytes.subarray(below(bytes.length))]);
  if (how < 4) bytes.writeUInt32LE(EXTREMES[below(EXTREMES.length)], at);
  else if (how < 6) bytes[at] = below(256);
  else bytes[at] ^= 1 << below(8);
  return bytes;
}

/** Replaces one string, number, flag or innermost list. */
function mutateField(text, below) {
  const fields = [...text.matchAll(below(4) ? /"[^"]*"|\b\d+\b|true|false/g : /\[[^[\]]*\]|\{[^{}]*\}/g)];
  const { index, 0: field } = fields[below(fields.length)];
  return text.slice(0, index) + FIELDS[below(FIELDS.length)] + text.slice(index + field.length);
}

export function sealManifest(text) {
  try {
    const { checksum: _, ...fields } = JSON.parse(text);
    return JSON.stringify({ ...fields, checksum: crc32(JSON.stringify(fields)) });
  } catch {
    return text;
  }
}

function sealLog(text) {
  return text.replace(/^\S+ (.*)$/gm, (_, json) => `${crc32(json).toString(16).padStart(8, '0')} ${json}`);
}
