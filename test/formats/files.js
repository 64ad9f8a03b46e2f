// Files of each format, built without the library.
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { crc32, deflateRawSync } from 'node:zlib';
import { headerText, npyBytes } from '../support/npy-file.js';

/** The bytes of a typed array, a string, or anything else as JSON. */
export function bytesOf(value) {
  if (ArrayBuffer.isView(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  return Buffer.from(typeof value === 'string' ? value : JSON.stringify(value));
}

/** Writes files under a folder, and returns it. The name '' is the path itself. */
export function writeFiles(path, files) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(path, name)), { recursive: true });
    writeFileSync(join(path, name), bytesOf(content));
  }
  return path;
}

export const npy = (descr, shape, data, isFortran) => npyBytes(headerText(descr, shape, isFortran), data);

/** A zip archive. With `deflate`, which is zlib's options, its members are deflated. */
export function zip(files, { deflate, method = deflate ? 8 : 0 } = {}) {
  const words = (...values) => bytesOf(Uint32Array.from(values));
  const [bodies, directory] = [[], []];
  for (const [name, content] of Object.entries(files)) {
    const [bytes, text] = [bytesOf(content), bytesOf(name)];
    const stored = deflate ? deflateRawSync(bytes, deflate) : bytes;
    const fields = words(method << 16, 0, crc32(bytes), stored.length, bytes.length, text.length);
    const offset = bodies.reduce((sum, { length }) => sum + length, 0);
    bodies.push(bytesOf('PK\x03\x04\x14\0'), fields, text, stored);
    directory.push(bytesOf('PK\x01\x02\x14\0\x14\0'), fields, Buffer.alloc(10), words(offset), text);
  }
  const [body, listing] = [bodies, directory].map((parts) => Buffer.concat(parts));
  const end = words(0x06054b50, 0, Object.keys(files).length * 0x10001, listing.length, body.length);
  return Buffer.concat([body, listing, end, Buffer.alloc(2)]);
}

/** A safetensors file of `{ key: [dtype, shape, data] }`. */
export function safetensors(arrays, more = {}) {
  let end = 0;
  const entries = Object.entries(arrays).map(([key, [dtype, shape, data]]) => {
    end += data.byteLength;
    return [key, { dtype, shape, data_offsets: [end - data.byteLength, end] }];
  });
  const header = bytesOf({ ...Object.fromEntries(entries), ...more });
  const data = Object.values(arrays).map((array) => bytesOf(array[2]));
  return Buffer.concat([bytesOf(BigUint64Array.of(BigInt(header.length))), header, ...data]);
}

export const GROUP = { zarr_format: 3, node_type: 'group' };
export const BYTES = { name: 'bytes', configuration: { endian: 'little' } };

/** The `zarr.json` of an array of int16. */
export function zarrArray(shape, chunks, more) {
  return {
    zarr_format: 3,
    node_type: 'array',
    shape,
    data_type: 'int16',
    chunk_grid: { name: 'regular', configuration: { chunk_shape: chunks } },
    chunk_key_encoding: { name: 'default' },
    fill_value: -1,
    codecs: [BYTES],
    ...more,
  };
}

/** The files of an array under `key` that holds 1, 2, -1 and -1, the last two by a missing chunk. */
export function smallArray(key, more) {
  return { [join(key, 'zarr.json')]: zarrArray([4], [2], more), [join(key, 'c/0')]: Int16Array.of(1, 2) };
}

/** The codec that makes shards of these chunks. */
export function sharding(chunks, codecs = [BYTES], indexCodecs = [BYTES]) {
  return {
    name: 'sharding_indexed',
    configuration: { chunk_shape: chunks, codecs, index_codecs: indexCodecs },
  };
}

/** Numbers that deflate to both literals and matches. */
export function wavy(length) {
  return Float32Array.from({ length }, (_, n) => Math.round(Math.sin(n / 50) * 300 + ((n * n) % 17)));
}
