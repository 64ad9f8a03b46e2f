import type { Context } from '../../src/messages/context.js';
import type { TileArgs } from '../../src/messages/npy-tasks.js';
import { lengthOf } from '../../src/shapes/shape.js';
import { withFile, writeFully } from '../../src/storage/small-files.js';
import { type Dtype, findDtype } from '../../src/values/dtypes.js';
import { readRuns } from './byte-ranges.js';
import { stridedCopy } from './strided-copy.js';

/** The kernel that reads one tile of a Fortran file, and writes each block's share of it in one piece. */
export async function regroupTile(_index: number, context: Context<TileArgs>): Promise<void> {
  const { file, rowsPerElement, regrouped, tileRows, tileColumns } = context.args;
  const { itemBytes } = findDtype(file.dtype) as Dtype;
  const [allRows, ...rowShape] = file.shape;
  const allColumns = lengthOf(rowShape);
  const firstColumn = context.coordinates[0] * tileColumns;
  const firstRow = context.coordinates[1] * tileRows;
  const columns = Math.min(tileColumns, allColumns - firstColumn);
  const rows = Math.min(tileRows, allRows - firstRow);

  const tile = context.alloc(Uint8Array, rows * columns * itemBytes);
  const start = file.dataStart + (firstColumn * allRows + firstRow) * itemBytes;
  await readRuns(file.path, tile, { start, runBytes: rows * itemBytes, stride: allRows * itemBytes }, file);

  const share = context.alloc(Uint8Array, rowsPerElement * columns * itemBytes);
  await withFile(regrouped, 'resume', async (output) => {
    for (let row = 0; row < rows; row += rowsPerElement) {
      const height = Math.min(rowsPerElement, rows - row);
      stridedCopy(tile.subarray(row * itemBytes), share, itemBytes, [
        { length: height, from: 1, to: 1 },
        { length: columns, from: rows, to: height },
      ]);
      const position = ((firstRow + row) * allColumns + firstColumn * height) * itemBytes;
      await writeFully(output, share.subarray(0, height * columns * itemBytes), position);
    }
  });
}
