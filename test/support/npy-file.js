import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** A .npy file with this header text, built without the library. */
export function npyBytes(text, data = new Uint8Array(0), { version = 1, alignment = 64 } = {}) {
  const prefix = Buffer.from(
    `\x93NUMPY${String.fromCharCode(version)}`.padEnd(version === 1 ? 10 : 12, '\0'),
    'latin1',
  );
  const length = Math.ceil((prefix.length + text.length + 1) / alignment) * alignment - prefix.length;
  prefix.writeUIntLE(length, 8, prefix.length - 8);
  const header = Buffer.from(`${text.padEnd(length - 1)}\n`, 'latin1');
  return Buffer.concat([prefix, header, new Uint8Array(data.buffer, data.byteOffset, data.byteLength)]);
}

/** A header's text, as NumPy spells it. */
export function headerText(descr, shape, isFortran = false) {
  const tuple = `(${shape.join(', ')}${shape.length === 1 ? ',' : ''})`;
  return `{'descr': '${descr}', 'fortran_order': ${isFortran ? 'True' : 'False'}, 'shape': ${tuple}, }`;
}

let saved = 0;

/** Writes bytes to a new file in a folder, and returns its path. */
export function saveBytes(folder, bytes) {
  const path = join(folder, `${saved++}.npy`);
  writeFileSync(path, bytes);
  return path;
}

/** Writes an array to a new .npy file in a folder, and returns its path. */
export function saveNpy(folder, descr, shape, data, isFortran = false) {
  return saveBytes(folder, npyBytes(headerText(descr, shape, isFortran), data));
}

/** The header's text and the data of a version 1 file. */
export function splitNpy(bytes) {
  const start = 10 + bytes.readUInt16LE(8);
  return { text: bytes.toString('latin1', 10, start).trimEnd(), data: bytes.subarray(start) };
}

/** A seeded source of whole numbers below a bound. */
export function seededIntegers(seed) {
  let state = seed;
  return (bound) => {
    state = (Math.imul(state, 1103515245) + 12345) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
}
