import { writeFile } from 'node:fs/promises';
import type { Call } from '../async/call.js';
import { withStage } from '../compute/computation.js';
import { Job, type JobOptions } from '../compute/job.js';
import { builtinCall } from '../compute/kernel.js';
import { KiB, MiB } from '../errors/limits.js';
import type { BlockArgs, TileArgs } from '../messages/npy-tasks.js';
import { lengthOf } from '../shapes/shape.js';

/** Scattered reads of this size cost little more than one long read. */
const LONG_RUN_BYTES = 64 * KiB;

/** The system reads ahead in this many places at once, however short each read is. */
const FEW_COLUMNS = 16;

const TILE_BYTES = 16 * MiB;

/**
 * Whether a file should be regrouped before it is read. In Fortran layout a block is one run of bytes from
 * each column. If the runs are short, every block touches pages all over the file, and a file that is larger
 * than memory is fetched from the disk many times.
 */
export function isScattered({ file, rowsPerElement }: BlockArgs): boolean {
  const [rows, ...rowShape] = file.shape;
  const isFortran = file.layout.strides[0] === file.item.bytes;
  const runBytes = rowsPerElement * file.item.bytes;
  return isFortran && rowsPerElement < rows && runBytes < LONG_RUN_BYTES && lengthOf(rowShape) > FEW_COLUMNS;
}

/** Writes the regrouped copy, tile by tile, in workers. */
export async function regroup(call: Call, args: Required<BlockArgs>, options: JobOptions): Promise<void> {
  const { file, rowsPerElement, regrouped } = args;
  const itemBytes = file.item.bytes;
  const [rows, ...rowShape] = file.shape;
  // A taller tile makes longer reads and shorter writes. At this height they are equally long.
  const blocks = Math.ceil(Math.sqrt(TILE_BYTES / (rowsPerElement * itemBytes)));
  const tileRows = Math.min(rows, blocks * rowsPerElement);
  const tileColumns = Math.floor(TILE_BYTES / (tileRows * itemBytes));
  const shape = [Math.ceil(lengthOf(rowShape) / tileColumns), Math.ceil(rows / tileRows)];
  const kernel = builtinCall('npy/regroup-tile.js', 'regroupTile', {
    ...args,
    tileRows,
    tileColumns,
  } satisfies TileArgs);
  await writeFile(regrouped, '', { flag: 'wx' });
  const tiles = withStage({ shape, sources: [], stages: [] }, 'generate', kernel);
  await call.enter(() =>
    Job.run(tiles, {}, options, async (job) => {
      for await (const _ of job.values());
    }),
  );
}
