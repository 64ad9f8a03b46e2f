import { codeOf } from '../../src/errors/errors.js';
import { KiB } from '../../src/errors/limits.js';
import type { FileRef, FileResults } from '../../src/messages/tasks.js';
import { BLOCK_BYTES, bodyRuns } from '../../src/storage/body-layout.js';
import { elementPath } from '../../src/storage/file-names.js';
import { allocateParts } from '../../src/values/allocate-parts.js';
import { checksum } from './checksum.js';
import { damaged, type Header, parseHeader, parsePrefix } from './element-header.js';
import { readFully, withFile } from './file-io.js';
import { fileSystem } from './file-system.js';

/** A file that fits here is read in one call. Of a larger one, this takes the start. */
const scratch = Buffer.from(new ArrayBuffer(32 * KiB));
const START_BYTES = 4 * KiB;

/** An open element file whose header has been verified. */
export interface ElementReader {
  header: Header;
  size: number;
  /** Fills the views, which are as long as that block of the body, and verifies them. */
  readBlock(block: number, views: Uint8Array[]): void;
}

/**
 * Reads and verifies an element file. Each part lands in memory of its own, recycled where possible.
 * @param expectedSize The file's size according to the index, if that is at hand.
 */
export function readElement(ref: FileRef, expectedSize = 0): FileResults['read'] {
  return withElement(ref, expectedSize, ({ header: { types, lengths, encoded }, size, readBlock }) => {
    const parts = allocateParts(lengths);
    let block = 0;
    for (const views of bodyRuns(parts, BLOCK_BYTES, (length) => new Uint8Array(length))) {
      readBlock(block++, views);
    }
    return { packed: { types, parts, encoded }, size };
  });
}

/** Runs `work` on an element file. The body of a small one has to be read before another file is opened. */
export function withElement<T>(ref: FileRef, expectedSize: number, work: (reader: ElementReader) => T): T {
  return withFile(openElement(ref), (file) => {
    const isRead = readIfSmall(file, expectedSize);
    const size = isRead ? expectedSize : sizeOf(ref, file);
    const fill = (views: Uint8Array[], position: number): void => {
      if (!readFully(file, views, position)) throw damaged(ref, 'it is truncated');
    };

    const start = scratch.subarray(0, size <= scratch.length ? size : START_BYTES);
    if (!isRead) fill([start], 0);
    const bodyStart = parsePrefix(ref, start, size);
    const bytes = bodyStart <= start.length ? start.subarray(0, bodyStart) : Buffer.allocUnsafe(bodyStart);
    if (bodyStart > start.length) fill([bytes], 0);
    const header = parseHeader(ref, bytes, size);

    const readBlock = (block: number, views: Uint8Array[]): void => {
      if (start.length === size) copyFromScratch(views, bodyStart);
      else fill(views, bodyStart + block * BLOCK_BYTES);
      if (checksum(views) !== header.checksums[block])
        throw damaged(ref, `block ${block} fails its checksum`);
    };
    return work({ header, size, readBlock });
  });
}

function copyFromScratch(views: Uint8Array[], start: number): void {
  let position = start;
  for (const view of views) {
    view.set(new Uint8Array(scratch.buffer, position, view.length));
    position += view.length;
  }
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
