import { settleAll } from '../async/settle-all.js';
import { failure } from '../errors/errors.js';
import { checkLimit } from '../errors/limits.js';
import { TreeFold, treeFor } from '../messages/reduction-tree.js';
import type { Partials } from '../messages/tasks.js';
import { lengthOf } from '../shapes/shape.js';
import type { Target } from '../store/elements.js';
import { packedBytes } from '../values/packed.js';
import { CARRIED_BYTES } from './batcher.js';
import { Job, type JobOptions } from './job.js';
import type { KernelCall, Recipe } from './recipe.js';
import type { Batch } from './task-runner.js';

/** Small partial results are combined this many to a task. */
const PARTIALS_PER_MERGE = 64;

/**
 * Runs a job into a target.
 * @param onWritten Told, in order, of the indices whose results are in place.
 */
export async function writeResults(
  job: Job,
  target: Target,
  resume = false,
  onWritten?: (indices: number[]) => Promise<void>,
): Promise<void> {
  for await (const batch of job.batches(target, resume)) {
    const entries = valuesOf(job, batch);
    if (entries.length > 0) await settleAll(target.write(entries, { transfer: true, isConverted: true }));
    await onWritten?.(batch.indices);
  }
}

/** Runs a recipe and gathers its results: packed together if it filters, and else each at its index. */
export function collectResults(recipe: Recipe, options: JobOptions): Promise<unknown[]> {
  return Job.run(recipe, {}, options, async (job) => {
    const filters = recipe.stages.some(({ kind }) => kind === 'filter');
    const values = filters ? [] : listFor(lengthOf(recipe.shape));
    for await (const batch of job.batches()) {
      for (const [index, value] of valuesOf(job, batch)) values[filters ? values.length : index] = value;
    }
    return values;
  });
}

/** Runs a recipe a little ahead of whoever takes its results. */
export async function* streamResults(recipe: Recipe, options: JobOptions): AsyncGenerator<unknown> {
  const job = new Job(recipe, { streams: true }, options);
  for await (const batch of job.batches()) {
    for (const [, value] of valuesOf(job, batch)) {
      options.signal?.throwIfAborted();
      yield value;
    }
  }
}

/** Runs a recipe and combines its results. Each task reduces a subtree, and further tasks join those. */
export function reduceResults(
  recipe: Recipe,
  combine: KernelCall | 'sum',
  options: JobOptions,
): Promise<unknown> {
  return Job.run(recipe, { combine }, options, async (job) => {
    const tree = treeFor(lengthOf(recipe.shape));
    const fold = new TreeFold<Partials>(tree, (left, right) => [left.value, right.value, right.index]);
    let count = 0;
    let bytes = 0;
    for await (const { indices, reduced, next } of job.batches()) {
      if (reduced) {
        fold.stack.push({ index: indices[0], value: reduced });
        bytes += packedBytes(reduced);
      }
      await fold.advanceTo(next);
      if (next !== undefined && ++count < PARTIALS_PER_MERGE && bytes < CARRIED_BYTES) continue;
      for (const subtree of fold.stack)
        if (Array.isArray(subtree.value)) subtree.value = await job.merge(subtree.value);
      count = 0;
      bytes = 0;
    }
    const root = fold.stack[0]?.value;
    if (root && !Array.isArray(root)) return job.decode(root);
    throw failure(
      'ERR_UNASSIGNED',
      'There is no element to reduce: the array is empty, all holes, or all filtered out.',
    );
  });
}

/** An array of holes, to be filled with elements. */
export function listFor(length: number): unknown[] {
  checkLimit('elements', length, 'A list of this length');
  return new Array(length);
}

function valuesOf(job: Job, { indices, results }: Batch): [index: number, value: unknown][] {
  return results.flatMap((result, n): [number, unknown][] =>
    typeof result === 'object' && result !== null ? [[indices[n], job.decode(result)]] : [],
  );
}
