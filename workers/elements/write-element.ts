import type { Description, FileRef } from '../../src/messages/tasks.js';
import { BLOCK_BYTES, bodyLength, bodyRuns } from '../../src/storage/body-layout.js';
import type { Packed } from '../../src/values/packed.js';
import { checksum } from './checksum.js';
import { formatHeader, headerLength } from './element-header.js';
import { withFile, writeFully } from './file-io.js';
import { fileSystem } from './file-system.js';
import { abandonWorkFile, openWorkFile } from './work-file.js';

/** Longer writes let Linux cache a file in larger pieces, which are then quicker to write and to read. */
const BLOCKS_PER_WRITE = 4;

/** Writes a whole value to the slot's work file, and returns the file's size. */
export function writeElement(ref: FileRef, { types, parts, encoded }: Packed): number {
  return writeBlocks(ref, { types, encoded, lengths: parts.map((part) => part.length) }, parts, [], true);
}

/**
 * Writes the next blocks of a body to the slot's work file. If that fails, the work file is removed.
 *
 * @param parts What follows the blocks written so far.
 * @param checksums Those of the blocks written so far. The new ones are added to it.
 * @param last Whether to complete the file with its header.
 * @returns The size of the complete file.
 */
export function writeBlocks(
  ref: FileRef,
  description: Description,
  parts: Uint8Array[],
  checksums: number[],
  last: boolean,
): number {
  const bodyStart = headerLength(description.lengths);
  const bodyBytes = bodyLength(description.lengths);
  try {
    withFile(openWorkFile(ref, checksums.length === 0), (file) => {
      let position = bodyStart + checksums.length * BLOCK_BYTES;
      let held: Uint8Array[][] = [];
      for (const views of bodyRuns(parts, BLOCK_BYTES)) {
        checksums.push(checksum(views));
        if (held.push(views) < BLOCKS_PER_WRITE) continue;
        writeFully(file, held.flat(), position);
        position += BLOCKS_PER_WRITE * BLOCK_BYTES;
        held = [];
      }
      // A small body goes out in the same call as its header.
      const joinsHeader = last && position === bodyStart;
      if (!joinsHeader) writeFully(file, held.flat(), position);
      if (!last) return;
      const header = formatHeader(ref, description, checksums);
      writeFully(file, joinsHeader ? [header, ...held.flat()] : [header], 0);
      if (ref.store.safety === 'synced') fileSystem.sync(file);
    });
  } catch (error) {
    abandonWorkFile(ref);
    throw error;
  }
  return bodyStart + bodyBytes;
}
