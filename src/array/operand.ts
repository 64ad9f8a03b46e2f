import { types } from 'node:util';
import type { Computation } from '../compute/computation.js';
import { cloneForWorkers } from '../compute/kernel.js';
import { failure, invalid, show } from '../errors/errors.js';
import { checkLimit } from '../errors/limits.js';
import type { Operand, Operator } from '../messages/job.js';
import type { IndexMap } from '../shapes/index-map.js';
import { checkShape, lengthOf, type Shape, sameShape } from '../shapes/shape.js';
import type { Elements, Source } from '../store/elements.js';
import { MappedElements } from '../store/mapped-elements.js';
import { isBlock } from '../values/block.js';
import { ELEMENTS, isElementArray } from './access.js';
import { broadcastShape, broadcastStep } from './view-steps.js';

/** A computation with one more arithmetic stage. Both sides are broadcast to a common shape. */
export function withArithmetic(computation: Computation, operator: Operator, other: unknown): Computation {
  const plain = isElementArray(other) ? undefined : flatten(other);
  const own = plain?.shape ?? (other as { shape: Shape }).shape;
  if (computation.keys && own.length > 0) {
    throw failure(
      'ERR_SHAPE',
      `A dictionary has no shape, so its operand must be one element, not the shape ${show(own)}.`,
    );
  }
  const shape = checkShape(broadcastShape(computation.shape, own));
  const widening = (from: Shape): IndexMap => (sameShape(from, shape) ? [] : [broadcastStep(from, shape)]);
  const widen = (source: Source, from: Shape): Source =>
    sameShape(from, shape) ? source : new MappedElements(source as Elements, widening(from), lengthOf(shape));

  const sources = computation.sources.map((source) => widen(source, computation.shape));
  const operand: Operand = plain ? { values: plain.values, map: widening(own) } : { source: sources.length };
  if (isElementArray(other)) sources.push(widen(other[ELEMENTS], own));
  const stages = computation.stages.map((stage) => ({
    ...stage,
    map: [...widening(computation.shape), ...stage.map],
  }));
  return {
    ...computation,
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
  return { shape, values: [cloneForWorkers(operand, 'other').copy].flat(shape.length) };
}
