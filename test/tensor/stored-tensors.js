import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { after } from 'node:test';
import { Tensor } from 'serialized-element-arrays/tensor';
import { scratchFolder } from '../support/scratch.js';
import { sharedPool } from '../support/shared-pool.js';

/** A pool and a folder for one test file, with ways to make stored tensors in them. */
export function storedTensors() {
  const shared = sharedPool();
  const home = { pool: shared.pool, path: scratchFolder({ after }) };
  const counting = (shape, dtype) =>
    Tensor.arange(
      shape.reduce((a, b) => a * b, 1),
      { dtype },
    ).reshape(shape);
  return {
    ...shared,
    home,
    /** A stored tensor whose items are their own indices. */
    counting: (shape, chunks, dtype = 'float64') => counting(shape, dtype).toDisk({ ...home, chunks }),
    empty: (shape, options) => Tensor.create(shape, { ...home, ...options }),
  };
}

/** Runs `work` with a folder for temporary stores, and checks that it leaves none there. */
export async function leavingNothing(t, work) {
  const path = scratchFolder(t);
  await work(path);
  assert.deepEqual(readdirSync(path), []);
}
