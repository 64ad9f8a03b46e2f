import { types } from 'node:util';
import { cloneForWorkers } from '../compute/clone-for-workers.js';
import type { Recipe } from '../compute/recipe.js';
import { failure, invalid, show } from '../errors/errors.js';
import { checkLimit } from '../errors/limits.js';
import type { Operator, Operand as PlannedOperand } from '../messages/plan.js';
import type { IndexMap } from '../shapes/index-map.js';
import { checkShape, lengthOf, type Shape, sameShape } from '../shapes/shape.js';
import type { Elements, Source } from '../store/elements.js';
import { MappedElements } from '../store/mapped-elements.js';
import { isBlock } from '../values/block.js';
import { checkValue } from '../values/check-value.js';
import { ELEMENTS, isElementArray } from './internals.js';
import type { Operand } from './options.js';
import { broadcastShape, broadcastStep } from './steps.js';

/** A recipe with one more arithmetic stage. Both sides are broadcast to a common shape. */
export function withArithmetic(recipe: Recipe, operator: Operator, other: Operand): Recipe {
  const plain = isElementArray(other) ? undefined : flatten(other);
  const own = plain?.shape ?? (other as { shape: Shape }).shape;
  const shape = checkShape(broadcastShape(recipe.shape, own));
  const widening = (from: Shape): IndexMap => (sameShape(from, shape) ? [] : [broadcastStep(from, shape)]);
  const widen = (source: Source, from: Shape): Source =>
    sameShape(from, shape) ? source : new MappedElements(source as Elements, widening(from), lengthOf(shape));

  const sources = recipe.sources.map((source) => widen(source, recipe.shape));
  const operand: PlannedOperand = plain
    ? { values: plain.values, map: widening(own) }
    : { source: sources.length };
  if (isElementArray(other)) sources.push(widen(other[ELEMENTS], own));
  const stages = recipe.stages.map((stage) => ({ ...stage, map: [...widening(recipe.shape), ...stage.map] }));
  return {
    ...recipe,
    shape,
    sources,
    stages: [...stages, { kind: 'arithmetic', operator, operand, shape, map: [] }],
  };
}

/** Copies one element, or nested plain arrays of them, into a flat list with its shape. */
function flatten(operand: unknown): { shape: Shape; values: unknown[] } {
  const shape: number[] = [];
  let values: unknown[] = [operand];
  while (values.some(Array.isArray)) {
    const { length } = values.find(Array.isArray) as unknown[];
    if (!values.every((row) => Array.isArray(row) && row.length === length)) {
      throw failure(
        'ERR_SHAPE',
        `The rows of ${show(operand)} differ in length. An operand must be rectangular.`,
      );
    }
    checkLimit('axes', shape.push(length), 'The operand');
    values = values.flatMap((row) => Array.from(row as unknown[]));
  }
  for (const value of values) {
    if (typeof value === 'number' || types.isTypedArray(value) || isBlock(value)) continue;
    const expected =
      'an ElementArray, a number, a typed array, a { data, shape } block, or a list of elements';
    throw invalid('An operand', expected, value);
  }
  checkValue(operand, 'other');
  return { shape, values: cloneForWorkers(values, 'other').copy };
}
