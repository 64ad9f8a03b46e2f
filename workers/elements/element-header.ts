import { failure, printable } from '../../src/errors/errors.js';
import { LIMITS } from '../../src/errors/limits.js';
import type { Description, FileRef } from '../../src/messages/tasks.js';
import { BLOCK_BYTES, bodyLength, FORMAT_VERSION } from '../../src/storage/body-layout.js';
import { elementPath } from '../../src/storage/file-names.js';
import { PART_TYPES, STRUCTURE } from '../../src/values/part-types.js';
import { checksum } from './checksum.js';

// docs/format.md describes these bytes.
const MAGIC = 0x41455389;
const AT = { magic: 0, version: 4, flags: 6, id: 8, slot: 16, parts: 24, headerLength: 28 };
const ENCODED = 1;
const PART_ENTRY_BYTES = 8;

/** The fields that every version of the format starts with, and their checksum. */
export const PREFIX_BYTES = 36;

/** What a header holds. */
export interface Header extends Description {
  checksums: number[];
}

/** The length of the header for a body with these parts. A large body starts on a page boundary. */
export function headerLength(lengths: readonly number[]): number {
  const blocks = Math.ceil(bodyLength(lengths) / BLOCK_BYTES);
  const alignment = blocks > 1 ? 4096 : 16;
  const used = PREFIX_BYTES + lengths.length * PART_ENTRY_BYTES + blocks * 4 + 4;
  return Math.ceil(used / alignment) * alignment;
}

/** The bytes of a header. */
export function formatHeader({ store, slot }: FileRef, value: Description, checksums: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(headerLength(value.lengths)).fill(0);
  bytes.writeUInt32LE(MAGIC, AT.magic);
  bytes.writeUInt16LE(FORMAT_VERSION, AT.version);
  bytes.writeUInt16LE(value.encoded ? ENCODED : 0, AT.flags);
  bytes.write(store.id, AT.id, 'hex');
  bytes.writeBigUInt64LE(BigInt(slot), AT.slot);
  bytes.writeUInt32LE(value.lengths.length, AT.parts);
  bytes.writeUInt32LE(bytes.length, AT.headerLength);
  seal(bytes, 0, PREFIX_BYTES);
  let position = PREFIX_BYTES;
  value.lengths.forEach((length, n) => {
    position = bytes.writeUIntLE(length, position, 6);
    position = bytes.writeUInt16LE(value.types[n], position);
  });
  for (const sum of checksums) position = bytes.writeUInt32LE(sum, position);
  seal(bytes, PREFIX_BYTES, bytes.length);
  return bytes;
}

/** Checks a file's first bytes, and returns the length of its header. */
export function parsePrefix(ref: FileRef, bytes: Buffer, fileSize: number): number {
  if (bytes.length < PREFIX_BYTES) throw damaged(ref, 'it is truncated');
  if (bytes.readUInt32LE(AT.magic) !== MAGIC) throw damaged(ref, 'it is not an element file');
  if (!isSealed(bytes, 0, PREFIX_BYTES)) throw damaged(ref, 'its header fails its checksum');
  const version = bytes.readUInt16LE(AT.version);
  if (version === 0) throw damaged(ref, 'its header is malformed');
  if (version > FORMAT_VERSION || bytes.readUInt16LE(AT.flags) > ENCODED) {
    const path = elementPath(ref.store.folder, ref.slot);
    const message = `Element ${ref.slot} is in a newer format (version ${version}): ${printable(path)}. Upgrade serialized-element-arrays.`;
    throw failure('ERR_FORMAT_VERSION', message, { index: ref.slot, path });
  }
  if (bytes.toString('hex', AT.id, AT.id + 8) !== ref.store.id)
    throw damaged(ref, 'it belongs to another store');
  const slot = Number(bytes.readBigUInt64LE(AT.slot));
  if (slot !== ref.slot) throw damaged(ref, `it is a copy of ${slot}.bin`);
  const parts = bytes.readUInt32LE(AT.parts);
  const length = bytes.readUInt32LE(AT.headerLength);
  const least = PREFIX_BYTES + parts * PART_ENTRY_BYTES + 4;
  const most = least + 4 * Math.ceil(fileSize / BLOCK_BYTES) + 4096;
  if (length > fileSize) throw damaged(ref, 'it is truncated');
  if (parts < 1 || parts > LIMITS.buffers.most + 1 || length < least || length > most) {
    throw damaged(ref, 'its header is malformed');
  }
  return length;
}

/** Reads a whole header, whose prefix has passed {@link parsePrefix}. Every length is held to the file's size. */
export function parseHeader(ref: FileRef, bytes: Buffer, fileSize: number): Header {
  if (!isSealed(bytes, PREFIX_BYTES, bytes.length)) throw damaged(ref, 'its header fails its checksum');
  const encoded = bytes.readUInt16LE(AT.flags) === ENCODED;
  const header: Header = { types: [], lengths: [], checksums: [], encoded };
  const parts = bytes.readUInt32LE(AT.parts);
  let position = PREFIX_BYTES;
  for (let n = 0; n < parts; n++, position += PART_ENTRY_BYTES) {
    const length = bytes.readUIntLE(position, 6);
    const type = bytes.readUInt16LE(position + 6);
    const isInPlace = parts === 1 || (type === STRUCTURE) === (n === parts - 1);
    if (!isInPlace || length % PART_TYPES[type]?.itemBytes !== 0 || length > LIMITS.bufferBytes.most) {
      throw damaged(ref, 'its header is malformed');
    }
    header.types.push(type);
    header.lengths.push(length);
  }
  const body = bodyLength(header.lengths);
  if (bytes.length !== headerLength(header.lengths)) throw damaged(ref, 'its header is malformed');
  if (bytes.length + body !== fileSize) {
    const fault = fileSize < bytes.length + body ? 'truncated' : 'too long';
    throw damaged(ref, `it is ${fault}, with ${fileSize} bytes in place of ${bytes.length + body}`);
  }
  for (let start = 0; start < body; start += BLOCK_BYTES, position += 4) {
    header.checksums.push(bytes.readUInt32LE(position));
  }
  return header;
}

/** The error for an element file that can't be trusted. */
export function damaged({ store, slot }: FileRef, reason: string, fields?: object): Error {
  const path = elementPath(store.folder, slot);
  const message = `Element ${slot} is damaged: ${printable(path)} can't be used, as ${reason}. Set the element again, or restore the file.`;
  return failure('ERR_CORRUPT', message, { index: slot, path, ...fields });
}

/** Ends a range with the checksum of the rest of it. */
function seal(bytes: Buffer, start: number, end: number): void {
  bytes.writeUInt32LE(checksum([bytes.subarray(start, end - 4)]), end - 4);
}

function isSealed(bytes: Buffer, start: number, end: number): boolean {
  return bytes.readUInt32LE(end - 4) === checksum([bytes.subarray(start, end - 4)]);
}
