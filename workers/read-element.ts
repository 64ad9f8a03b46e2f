import { allocateParts } from '../src/protocol/allocate-parts.js';
import { BLOCK_BYTES, bodyRuns } from '../src/protocol/body-layout.js';
import { codeOf } from '../src/protocol/errors.js';
import { elementPath } from '../src/protocol/file-names.js';
import { KiB } from '../src/protocol/limits.js';
import type { FileRef, FileResults } from '../src/protocol/tasks.js';
import { checksum } from './checksum.js';
import { damaged, parseHeader, parsePrefix } from './element-header.js';
import { readFully, withFile } from './file-io.js';
import { fileSystem } from './file-system.js';

/** A file that fits here is read in one call. Of a larger one, this takes the start. */
const scratch = Buffer.from(new ArrayBuffer(32 * KiB));
const START_BYTES = 4 * KiB;

/**
 * Reads and verifies an element file. Each part lands in memory of its own, recycled where possible.
 * @param expectedSize The file's size according to the index, if that is at hand.
 */
export function readElement(ref: FileRef, expectedSize = 0): FileResults['read'] {
  return withFile(openElement(ref), (file) => {
    const isRead = readIfSmall(file, expectedSize);
    const size = isRead ? expectedSize : sizeOf(ref, file);
    const fill = (views: Uint8Array[], position: number): void => {
      if (!readFully(file, views, position)) throw damaged(ref, 'it is truncated');
    };

    const start = scratch.subarray(0, size <= scratch.length ? size : START_BYTES);
    if (!isRead) fill([start], 0);
    let position = parsePrefix(ref, start, size);
    const header = position <= start.length ? start.subarray(0, position) : Buffer.allocUnsafe(position);
    if (position > start.length) fill([header], 0);
    const { types, lengths, encoded, checksums } = parseHeader(ref, header, size);

    const parts = allocateParts(lengths);
    let block = 0;
    for (const views of bodyRuns(parts, BLOCK_BYTES, (length) => new Uint8Array(length))) {
      if (start.length === size) {
        for (const view of views) {
          view.set(new Uint8Array(scratch.buffer, position, view.length));
          position += view.length;
        }
      } else {
        fill(views, position);
        position += BLOCK_BYTES;
      }
      if (checksum(views) !== checksums[block]) throw damaged(ref, `block ${block} fails its checksum`);
      block++;
    }
    return { packed: { types, parts, encoded }, size };
  });
}

/** Asking for one byte too many confirms the size, and costs a third as much as `fstat`. */
function readIfSmall(file: number, size: number): boolean {
  if (size <= 0 || size >= scratch.length) return false;
  try {
    return fileSystem.read(file, [new Uint8Array(scratch.buffer, 0, size + 1)], 0) === size;
  } catch (error) {
    // These mean that it is no regular file, which the usual way reports.
    if (['EISDIR', 'ESPIPE'].includes(String(codeOf(error)))) return false;
    throw error;
  }
}

function sizeOf(ref: FileRef, file: number): number {
  const stats = fileSystem.stat(file);
  if (!stats.isFile()) throw damaged(ref, 'it is not a regular file');
  return stats.size;
}

function openElement(ref: FileRef): number {
  try {
    return fileSystem.open(elementPath(ref.store.folder, ref.slot), 'read');
  } catch (error) {
    const code = codeOf(error);
    if (code === 'ENOENT' || code === 'ENOTDIR') throw damaged(ref, 'it is missing', { missing: true });
    if (code === 'ELOOP' || code === 'ENXIO' || code === 'EISDIR')
      throw damaged(ref, 'it is not a regular file');
    throw error;
  }
}
