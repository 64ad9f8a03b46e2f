import type { Box, FileArray, StridedLayout } from '../../src/formats/format.js';
import { bytesInBlock, packedStrides, swapBytes } from '../../src/formats/item-type.js';
import { SMALL_MEMBER_BYTES } from '../../src/formats/planning.js';
import { widenFloats } from '../../src/formats/small-floats.js';
import { type Ranges, withStamped } from '../../src/formats/stamp.js';
import { ZipArchive } from '../../src/formats/zip/archive.js';
import { DEFLATED } from '../../src/formats/zip/directory.js';
import { lengthOf } from '../../src/shapes/shape.js';
import { openStorage, withStoredFile } from '../../src/storage/open-storage.js';
import type { Storage } from '../../src/storage/storage.js';
import { withTally } from './member-checksum.js';
import { counted, inMemory, readStrided } from './read-strided.js';
import { readZarr } from './read-zarr.js';
import { withScratch } from './scratch.js';
import { axesOf, offsetOf, type View } from './strided-copy.js';

/**
 * Reads a box of an array as a block's data: row-major, in this machine's byte order, with small floats widened.
 * Calls may overlap.
 *
 * @param target Aligned as the block's typed array would be.
 * @returns The bytes that were fetched.
 */
export async function readBox(
  array: FileArray,
  box: Box,
  target: Uint8Array,
  signal?: AbortSignal,
): Promise<number> {
  const { item, layout } = array;
  const count = lengthOf(box.shape);
  if (count === 0) return 0;
  const wide = target.subarray(0, count * bytesInBlock(array.dtype));
  const bytes = wide.subarray(wide.length - count * item.bytes);
  const view = { bytes, strides: packedStrides(box.shape, item.bytes) };
  const storage = await openStorage(array.storage, signal);
  const fetched = await (layout.kind === 'zarr'
    ? readZarr(storage, array, layout, box, view)
    : readFromFile(storage, array, layout, box, view));
  swapBytes(bytes, item.swap);
  if (bytes.length < wide.length) widenFloats(item.name, bytes, wide);
  return fetched;
}

async function readFromFile(
  storage: Storage,
  { stamp, item, location }: FileArray,
  { start, strides, member, tally }: StridedLayout,
  box: Box,
  view: View,
): Promise<number> {
  const axes = axesOf(box.shape, strides, view.strides, item.bytes);
  const read = (file: Ranges): Promise<void> =>
    readStrided(file, start + offsetOf(box.start, strides), view.bytes, axes);
  const count = { fetched: 0 };
  await withStamped(storage, stamp, async (opened) => {
    if (!member) return read(counted(opened, count));
    const archive = new ZipArchive(counted(opened, count), location, new Map([[member.name, member]]));
    return withStoredFile(archive, member.name, (file) => {
      if (member.size <= SMALL_MEMBER_BYTES) {
        return withScratch(async (allocate) => {
          const whole = allocate(member.size);
          await file.read([whole], 0);
          await read(inMemory(whole));
        });
      }
      if (member.method === DEFLATED) return read(file);
      return withTally(file, member, archive.locate(member.name), tally, read);
    });
  });
  return count.fetched;
}
