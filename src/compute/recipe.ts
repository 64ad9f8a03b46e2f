import type { Code, Stage } from '../messages/plan.js';
import type { Shape } from '../shapes/shape.js';
import type { Source } from '../store/elements.js';
import { cloneForWorkers } from './clone-for-workers.js';
import { codeOfKernel } from './kernel.js';

/** A kernel with its arguments and inputs, as the main thread knows it. */
export interface KernelCall {
  code: Code;
  args: unknown;
  buffers: Uint8Array[];
  inputs: Record<string, { source: Source; shape: Shape }>;
}

/** What to compute for each index. A job turns it into a plan for the workers. */
export interface Recipe {
  shape: Shape;
  /** An index is computed only where every source has an element. */
  sources: Source[];
  zipped?: number;
  stages: Stage<KernelCall>[];
  /** What kernels see in place of each index. */
  keys?: readonly (string | number)[];
}

/** Checks a kernel, and captures its arguments as they are now. Shared memory in them stays shared. */
export function callOf(kernel: unknown, args: unknown, inputs: KernelCall['inputs']): KernelCall {
  const code = codeOfKernel(kernel);
  const { copy, buffers } = cloneForWorkers(args, 'args');
  return { code, args: copy, buffers, inputs };
}

/** A recipe with one more kernel stage. */
export function withStage(recipe: Recipe, kind: 'generate' | 'map' | 'filter', kernel: KernelCall): Recipe {
  return { ...recipe, stages: [...recipe.stages, { kind, kernel, shape: recipe.shape, map: [] }] };
}

/** The arrays that a recipe's kernels, and a combining one, read by index. */
export function inputsOf({ stages }: Recipe, combine?: KernelCall | 'sum'): Source[] {
  const calls = stages.flatMap((stage) => (stage.kind === 'arithmetic' ? [] : [stage.kernel]));
  if (typeof combine === 'object') calls.push(combine);
  return calls.flatMap(({ inputs }) => Object.values(inputs).map(({ source }) => source));
}
