// Multiplies two matrices that are kept on disk as grids of square blocks. A worker makes one block of the
// product at a time, and reads the blocks that it needs through `inputs`, so no matrix is ever in memory.
import assert from 'node:assert/strict';
import { Matrix } from 'ml-matrix';
import { SerializedElementArray } from 'serialized-element-arrays';

const side = 64;

/** A grid of blocks, filled with small whole numbers so that the check below can be exact. */
function blockMatrix(shape, seed) {
  return SerializedElementArray.generate(
    shape,
    (index, { args: { side, seed }, alloc }) => {
      const block = alloc(Float64Array, side * side);
      for (let n = 0; n < block.length; n++) block[n] = Math.round(9 * Math.sin(seed + index + n * n));
      return block;
    },
    { args: { side, seed } },
  );
}

function multiply(a, b) {
  return SerializedElementArray.generate(
    [a.shape[0], b.shape[1]],
    async (_index, { coordinates: [i, j], inputs: { a, b }, args: { side }, alloc }) => {
      const product = alloc(Float64Array, side * side);
      for (let k = 0; k < a.shape[1]; k++) {
        const left = await a.get([i, k]);
        const right = await b.get([k, j]);
        for (let row = 0; row < side; row++) {
          for (let inner = 0; inner < side; inner++) {
            const factor = left[row * side + inner];
            for (let column = 0; column < side; column++) {
              product[row * side + column] += factor * right[inner * side + column];
            }
          }
        }
      }
      return product;
    },
    { inputs: { a, b }, args: { side } },
  );
}

/** Only the check loads a whole matrix. */
async function inMemory(blocks) {
  const [rows, columns] = blocks.shape;
  const matrix = new Matrix(rows * side, columns * side);
  await blocks.forEach((block, index) => {
    const [i, j] = [Math.floor(index / columns), index % columns];
    matrix.setSubMatrix(Matrix.from1DArray(side, side, block), i * side, j * side);
  });
  return matrix;
}

const a = await blockMatrix([3, 4], 0.5);
const b = await blockMatrix([4, 2], 0.25);
const c = await multiply(a, b);

const [left, right, product] = await Promise.all([a, b, c].map(inMemory));
assert.deepEqual(product.to2DArray(), left.mmul(right).to2DArray());
const size = ({ rows, columns }) => `${rows} × ${columns}`;
console.log(`${size(left)} times ${size(right)} gives ${size(product)}, in ${c.length} blocks`);
console.log('It equals the product computed in memory');

await Promise.all([a, b, c].map((array) => array.close()));
