import type { ProgressOptions } from '../compute/progress.js';
import { listFor } from '../compute/results.js';
import { codeOf } from '../errors/errors.js';
import { type Elements, eachOf } from '../store/elements.js';
import { readMany } from './batches.js';

/** Reads every element into a flat list, in which holes stay holes. */
export async function readAssigned(elements: Elements, options: ProgressOptions): Promise<unknown[]> {
  const list = listFor(elements.length);
  const read = async (index: number, signal: AbortSignal | undefined): Promise<void> => {
    // A pending write counts as done, but if it fails the element may be a hole. From a hook, it is an error.
    const mayBeHole = elements.isDirect('read') || !elements.has(index, true);
    try {
      list[index] = await elements.read(index, signal);
    } catch (error) {
      if (!mayBeHole || codeOf(error) !== 'ERR_UNASSIGNED') throw error;
    }
  };
  await readMany([...eachOf(elements.assigned())], read, options, elements.gates);
  return list;
}
