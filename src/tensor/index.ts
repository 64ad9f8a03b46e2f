// First, so that its check for bundling runs before any dependency loads.
import '../messages/worker-url.js';

export { batches, concat, expr, readAll, stack, where } from './functions.js';
export { type Operand, type StoredTensor, Tensor } from './tensor.js';
export type { DataOf, Dtype, Explanation, RunOptions, TensorBlock } from './types.js';
