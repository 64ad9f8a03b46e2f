import { types } from 'node:util';
import type { Shape } from '../shapes/shape.js';

/** A matrix or tensor as one element: its numbers in row-major order, and its shape. */
export interface Block<Data = NodeJS.TypedArray> {
  /** The numbers. */
  data: Data;
  /** The length of each axis. */
  shape: Shape;
}

/** Whether a value has the fields of a block. One from NumPy has a `dtype` too. */
export function isBlock(value: unknown): value is Block & { dtype?: unknown } {
  const block = value as Partial<Block> | null | undefined;
  return types.isTypedArray(block?.data) && Array.isArray(block.shape);
}
