import { types } from 'node:util';
import { failure, show } from '../../src/protocol/errors.js';
import type { Operator } from '../../src/protocol/plan.js';
import { lengthOf, type Shape, sameShape } from '../../src/protocol/shape.js';
import type { Lease } from './lease.js';

type Numbers = number | NodeJS.TypedArray;
type Floats = Float32Array | Float64Array;
type Loop = (out: Floats, a: Numbers, b: Numbers) => void;

interface Block {
  data: NodeJS.TypedArray;
  shape: Shape;
  dtype?: unknown;
}

const SCALAR: Record<Operator, (a: number, b: number) => number> = {
  '+': (a, b) => a + b,
  '-': (a, b) => a - b,
  '*': (a, b) => a * b,
  '/': (a, b) => a / b,
};

/** One loop per operator and pair of types: V8 specialises a function for the types that it has seen. */
const loops = new Map<string, Loop>();

/** Applies an operator to two elements. It overwrites an operand that the lease owns, where one fits. */
export function applyOperator(
  operator: Operator,
  left: unknown,
  right: unknown,
  index: number,
  lease: Lease,
): unknown {
  if (typeof left === 'number' && typeof right === 'number') return SCALAR[operator](left, right);
  const a = numbersOf(left, index);
  const b = numbersOf(right, index);
  const blocks = [left, right].filter(isBlock);
  const arrays = [a, b].filter((numbers) => typeof numbers !== 'number');
  const complex = checkKinds(operator, left, right, index);
  if (blocks.length === 2 && !sameShape(blocks[0].shape, blocks[1].shape)) {
    throw mismatch(index, `shapes ${show(blocks[0].shape)} and ${show(blocks[1].shape)}`);
  }
  const { length } = arrays[0];
  if (arrays.some((array) => array.length !== length))
    throw mismatch(index, `lengths ${length} and ${arrays[1].length}`);

  const Type = arrays.every(types.isFloat32Array) ? Float32Array : Float64Array;
  const out =
    arrays.find((array): array is Floats => array instanceof Type && lease.owns(array) && !overlaps(a, b)) ??
    new Type(lease.allocate(length * Type.BYTES_PER_ELEMENT));
  loopFor(operator, a, b)(out, a, b);
  if (blocks.length === 0) return out;
  const result: Block = { ...blocks[0], data: out };
  const bits = Type.BYTES_PER_ELEMENT * 8;
  if ('dtype' in result) result.dtype = complex ? `complex${2 * bits}` : `float${bits}`;
  return result;
}

/** A lone element as a sum: the same numbers, in the type that adding would give. */
export function asSum(value: unknown, index: number, lease: Lease): unknown {
  const numbers = numbersOf(value, index);
  const isFloat =
    typeof numbers === 'number' || types.isFloat32Array(numbers) || types.isFloat64Array(numbers);
  return isFloat ? value : applyOperator('*', value, 1, index, lease);
}

function loopFor(operator: Operator, a: Numbers, b: Numbers): Loop {
  const key = `${typeName(a)} ${operator} ${typeName(b)}`;
  let loop = loops.get(key);
  if (!loop) {
    const term = (name: string, type: string): string => {
      if (type === 'number') return name;
      return type.startsWith('Big') ? `Number(${name}[i])` : `${name}[i]`;
    };
    // V8 shares what it has learnt between functions with the same source, so the key is part of it.
    const body = `// ${key}
      for (let i = 0, n = out.length; i < n; i++) out[i] = ${term('a', typeName(a))} ${operator} ${term('b', typeName(b))};`;
    loop = new Function('out', 'a', 'b', body) as Loop;
    loops.set(key, loop);
  }
  return loop;
}

function typeName(numbers: Numbers): string {
  return typeof numbers === 'number' ? 'number' : numbers[Symbol.toStringTag];
}

function overlaps(a: Numbers, b: Numbers): boolean {
  return typeof a !== 'number' && typeof b !== 'number' && a !== b && a.buffer === b.buffer;
}

function isBlock(value: unknown): value is Block {
  const block = value as Partial<Block> | null | undefined;
  return types.isTypedArray(block?.data) && Array.isArray(block.shape);
}

function numbersOf(value: unknown, index: number): Numbers {
  if (typeof value === 'number' || types.isTypedArray(value)) return value;
  if (!isBlock(value)) {
    throw unsupported(index, `${show(value)} is not a number, a typed array or a { data, shape } block`);
  }
  if (value.data.length !== lengthOf(value.shape) * (hasKind(value, /^complex/) ? 2 : 1)) {
    throw mismatch(index, `a shape of ${show(value.shape)} and ${value.data.length} numbers`);
  }
  return value.data;
}

function hasKind(value: unknown, dtype: RegExp): boolean {
  return isBlock(value) && typeof value.dtype === 'string' && dtype.test(value.dtype);
}

/** Refuses what working number by number would get wrong. Returns whether the result is complex. */
function checkKinds(operator: Operator, left: unknown, right: unknown, index: number): boolean {
  if ([left, right].some((value) => hasKind(value, /^(datetime|timedelta)/))) {
    throw unsupported(index, 'dates and durations would lose their unit');
  }
  const [a, b] = [left, right].map((value) => hasKind(value, /^complex/));
  if (!a && !b) return false;
  if (a && b && (operator === '+' || operator === '-')) return true;
  if (operator === '*' && (typeof left === 'number' || typeof right === 'number')) return true;
  if (operator === '/' && typeof right === 'number') return true;
  throw unsupported(index, 'complex blocks can only be added, subtracted, or scaled by a number');
}

function mismatch(index: number, what: string): Error {
  return failure('ERR_SHAPE', `Element ${index} has operands that do not match: ${what}.`, { index });
}

function unsupported(index: number, reason: string): Error {
  const message = `Element ${index} does not allow this arithmetic: ${reason}. Use map() with a kernel.`;
  return failure('ERR_UNSUPPORTED_VALUE', message, { index });
}
