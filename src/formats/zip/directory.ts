import { damaged, refusal, truncated } from '../refusals.js';
import { type Ranges, readMetadata } from '../stamp.js';

/** What a zip archive's directory says of one file in it. */
export interface ZipMember {
  name: string;
  /** The position of its local header, which its bytes follow. */
  offset: number;
  method: number;
  flags: number;
  checksum: number;
  storedSize: number;
  size: number;
}

export const STORED = 0;
export const DEFLATED = 8;

/** The first four bytes of each kind of record. */
export const SIGNATURES = {
  local: 0x04034b50,
  member: 0x02014b50,
  end: 0x06054b50,
  end64: 0x06064b50,
  locator: 0x07064b50,
};

/** A 32-bit field has this value when a zip64 record has the real one. */
export const SEE_ZIP64 = 0xffffffff;

/** Reads the directory at the end of an archive. Of two members with one name, the later counts. */
export async function readDirectory(file: Ranges, path: string): Promise<Map<string, ZipMember>> {
  // The last record has 22 bytes and a comment. Those of zip64 are before it.
  const tailStart = Math.max(0, file.size - (76 + 22 + 0xffff));
  const tail = await readMetadata(file, path, tailStart, file.size - tailStart);
  const read = async (position: number, length: number): Promise<Buffer> => {
    if (position + length > file.size) throw damaged(path, 'its directory lies outside it');
    if (position < tailStart) return readMetadata(file, path, position, length);
    return tail.subarray(position - tailStart, position - tailStart + length);
  };

  let end = tail.length - 22;
  while (end >= 0 && tail.readUInt32LE(end) !== SIGNATURES.end) end--;
  if (end < 0) throw truncated(path, 'it is a zip archive whose directory is missing');
  let [count, length, start] = [
    tail.readUInt16LE(end + 10),
    ...[12, 16].map((at) => tail.readUInt32LE(end + at)),
  ];
  if (end >= 20 && tail.readUInt32LE(end - 20) === SIGNATURES.locator) {
    const record = await read(Number(tail.readBigUInt64LE(end - 12)), 56);
    if (record.readUInt32LE(0) !== SIGNATURES.end64) throw damaged(path, 'its zip64 record is missing');
    [count, length, start] = [32, 40, 48].map((at) => Number(record.readBigUInt64LE(at)));
  } else if (tail.readUInt16LE(end + 4) !== 0) {
    throw refusal('ERR_UNSUPPORTED_VALUE', path, 'is one part of a split zip archive. Join the parts first.');
  }

  const bytes = await read(start, length);
  const members = new Map<string, ZipMember>();
  let at = 0;
  for (; at + 46 <= bytes.length && bytes.readUInt32LE(at) === SIGNATURES.member; count--) {
    const nameEnd = at + 46 + bytes.readUInt16LE(at + 28);
    const extraEnd = nameEnd + bytes.readUInt16LE(at + 30);
    const wide = zip64Values(bytes.subarray(nameEnd, extraEnd));
    const [size, storedSize, offset] = [24, 20, 42]
      .map((field) => bytes.readUInt32LE(at + field))
      .map((value) => (value === SEE_ZIP64 ? (wide.shift() ?? value) : value));
    const name = bytes
      .toString('utf8', at + 46, nameEnd)
      .replaceAll('\\', '/')
      .replace(/^(\.?\/)+/, '');
    const [flags, method] = [8, 10].map((field) => bytes.readUInt16LE(at + field));
    // The second test passes over folders, and what macOS adds.
    if (name !== '' && !/\/$|^__MACOSX\//.test(name)) {
      members.set(name, {
        name,
        offset,
        method,
        flags,
        checksum: bytes.readUInt32LE(at + 16),
        storedSize,
        size,
      });
    }
    at = extraEnd + bytes.readUInt16LE(at + 32);
  }
  // Some programs let the count of members wrap around.
  if (at !== bytes.length || count % 2 ** 16 !== 0) throw damaged(path, 'its directory is malformed');
  return members;
}

function zip64Values(extra: Buffer): number[] {
  for (let at = 0; at + 4 <= extra.length; at += 4 + extra.readUInt16LE(at + 2)) {
    if (extra.readUInt16LE(at) !== 1) continue;
    const field = extra.subarray(at + 4, at + 4 + extra.readUInt16LE(at + 2));
    return Array.from({ length: field.length >> 3 }, (_, n) => Number(field.readBigUInt64LE(8 * n)));
  }
  return [];
}
