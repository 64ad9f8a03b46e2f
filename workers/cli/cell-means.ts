import type { Block } from '../../src/values/block.js';

/**
 * The kernel that puts the mean of each cell of a matrix in the cell's first position, leaving NaN out.
 * `args` is the shape of a cell. Those at the far edges may be smaller.
 */
export function cellMeans(block: Block<Float64Array>, _: number, { args }: { args: number[] }): Block {
  const { data } = block;
  const [rows, columns] = block.shape;
  const [height, width] = args;
  for (let top = 0; top < rows; top += height) {
    for (let left = 0; left < columns; left += width) {
      const [bottom, right] = [Math.min(top + height, rows), Math.min(left + width, columns)];
      let sum = 0;
      let count = 0;
      for (let row = top; row < bottom; row++) {
        for (let at = row * columns + left; at < row * columns + right; at++) {
          if (Number.isNaN(data[at])) continue;
          sum += data[at];
          count++;
        }
      }
      data[top * columns + left] = sum / count;
    }
  }
  return block;
}
