import { failure } from '../errors/errors.js';
import { lengthOf } from '../shapes/shape.js';
import {
  allIndices,
  eachOf,
  filterIndices,
  type Indices,
  type Source,
  type Target,
} from '../store/elements.js';
import type { Recipe } from './recipe.js';

/** The indices at which every source has an element. The cost follows the sparsest source, not the shape. */
export function assignedInAll({ shape, sources }: Recipe, settled: boolean): Indices {
  const [sparsest, ...others] = sources.toSorted((a, b) => a.mostAssigned() - b.mostAssigned());
  const indices = sparsest ? sparsest.assigned(settled) : allIndices(lengthOf(shape));
  if (others.length === 0) return indices;
  return filterIndices(indices, (index) => others.every((source) => source.has(index, settled)));
}

/** The indices that a target still lacks. An element whose file is known to be lost counts as lacking. */
export function missingFrom(target: Target, indices: Indices, settled: boolean): Indices {
  const files = target.isDirect('write') ? target.location : undefined;
  return filterIndices(
    indices,
    (index) =>
      !target.has(index, settled) || (settled && files?.store.index.sizeOf(files.slotOf(index)) === 0),
  );
}

/** Refuses a job that would overwrite an element which another index has yet to read. */
export function assertNoCrossing(sources: Source[], { location: written }: Target, indices: Indices): void {
  for (const { location: read } of sources) {
    if (!read || read.store !== written?.store) continue;
    for (const index of eachOf(indices)) {
      if ((written.indexOf?.(read.slotOf(index)) ?? index) === index) continue;
      const message = `Element ${index} is read from a position that this call also writes, for another index. Write to a separate array, or copy the source first with disk().`;
      throw failure('ERR_INVALID_ARGUMENT', message, { index });
    }
  }
}
