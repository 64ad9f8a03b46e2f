// Keeps ml-matrix's Matrix instances on disk through a codec. They keep their methods, in kernels too.
import { Matrix } from 'ml-matrix';
import { disk, kernel, zip } from 'serialized-element-arrays';

const codec = new URL('./matrix-codec/codec.js', import.meta.url);
const kernels = new URL('./matrix-codec/kernels.js', import.meta.url);

const shears = [1, 2, 3].map((n) => Matrix.from1DArray(2, 2, [1, n, 0, 2]));
const matrices = await disk(shears, { codec });
const show = (matrix) => JSON.stringify(matrix.to2DArray());

console.log(`Element 1, transposed: ${show((await matrices.get(1)).transpose())}`);

const product = await matrices.treeReduce((left, right) => left.mmul(right));
console.log(`Product of all: ${show(product)}`);

// A derived array inherits the codec, for those results that need it. These are Matrix instances.
const inverses = await matrices.map(kernel(kernels, 'invert'));
console.log(`Inverse of element 2: ${show(await inverses.get(2))}`);

// And these are plain numbers.
const traces = await zip(matrices, inverses)
  .map(([matrix, inverse]) => matrix.mmul(inverse).trace())
  .toArray();
console.log(`Traces of each matrix times its inverse: ${traces}`);

await Promise.all([matrices.close(), inverses.close()]);
