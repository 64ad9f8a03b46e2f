import { Job } from '../compute/job.js';
import type { Recipe } from '../compute/recipe.js';
import { writeResults } from '../compute/results.js';
import { failure, show } from '../errors/errors.js';
import { type Shape, sameShape } from '../shapes/shape.js';
import { ArrayLedger } from '../store/array-ledger.js';
import { checkOptions } from '../store/check-options.js';
import type { Elements } from '../store/elements.js';
import { createStore, describeStore, type Origin } from '../store/life-cycle.js';
import type { StoreOptions } from '../store/options.js';
import { StoredElements } from '../store/stored-elements.js';
import { elementsOf } from './internals.js';
import type { AnyArray, OutputOptions } from './options.js';
import type { SerializedElementArray } from './serialized-element-array.js';
import { storedArrayClass } from './stored-array-class.js';

/**
 * Makes a stored array, and removes it again if `fill` fails.
 * @param shape Undefined if only `fill` can tell, by returning it.
 */
export function createArray<T>(
  shape: Shape | undefined,
  options: StoreOptions,
  origin: Origin,
  fill?: (elements: Elements) => Promise<Shape | undefined>,
): Promise<SerializedElementArray<T>> {
  const contents = { kind: 'array', shape: shape ?? [0] } as const;
  return createStore(contents, options, { ...origin, isProvisional: !shape }, async (store, log) => {
    const elements = new StoredElements(store, options.convert);
    if (log) store.ledger = new ArrayLedger(store, log);
    const found = (await fill?.(elements)) ?? contents.shape;
    if (!shape) await describeStore(store, { kind: 'array', shape: found });
    return storedArrayClass.make<T>(found, elements);
  });
}

/** Runs a recipe into a new array, or into the `into` of its options. */
export async function computeArray(recipe: Recipe, options: OutputOptions): Promise<AnyArray> {
  checkOutput(options);
  const { into, resume } = options;
  if (into === undefined) {
    return Job.run(recipe, {}, options, (job) =>
      createArray(recipe.shape, options, job.origin, async (elements) => {
        await writeResults(job, elements);
        return undefined;
      }),
    );
  }
  const target = elementsOf(into, 'into');
  if (!sameShape(into.shape, recipe.shape)) {
    throw failure(
      'ERR_SHAPE',
      `into has the shape ${show(into.shape)}, but the result has ${show(recipe.shape)}.`,
    );
  }
  await Job.run(recipe, { into: target }, options, (job) => writeResults(job, target, resume));
  return into;
}

/** Refuses options that contradict each other, where ignoring one would mislead. */
export function checkOutput(options: OutputOptions<unknown>): void {
  checkOptions(options);
  if (options.into === undefined && options.resume) {
    throw failure('ERR_INVALID_ARGUMENT', 'resume needs into: open the earlier result, and pass it as into.');
  }
  if (options.into !== undefined && options.name !== undefined) {
    throw failure(
      'ERR_INVALID_ARGUMENT',
      'name is for a new store, and into is an existing one. Give one of them.',
    );
  }
}
