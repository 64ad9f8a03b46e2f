import { failure } from '../../src/errors/errors.js';
import type { Step } from '../../src/messages/loop.js';
import { integerRange, isFloat, REAL_DTYPES, type RealDtype, roundTo } from '../../src/values/real-dtypes.js';
import { assign, type Type, type Value, variable } from './assembler.js';
import { f32, f64, forEach, i32, i64, i64x2, lanesOf, offset, range, v128 } from './instructions.js';
import { forGroups, type Group, Items, type Spacing, spacingOf } from './items.js';
import { kernel } from './kernel.js';
import type { Place } from './memory.js';
import { operate } from './operations.js';

/**
 * Steps that become one function, and pass their values in registers. Its places are numbered in one list,
 * which the `input` of a step and the `place` of a store index.
 */
export class Stage {
  readonly #steps: Step[];
  readonly #stores: { step: number; place: number }[];
  /** What is compiled: all but the constants' values. */
  readonly #key: string;
  readonly #constants: (number | bigint)[];
  /** The size of each place's items. A place of positions has none. */
  readonly itemBytes: (number | undefined)[] = [];

  constructor(steps: Step[], stores: { step: number; place: number }[]) {
    this.#steps = steps;
    this.#stores = stores;
    this.#key = JSON.stringify([steps, stores], (name, value) => (name === 'value' ? 0 : value));
    this.#constants = steps.flatMap((step) =>
      step.op === 'constant' ? [parameterOf(step.dtype, step.value)] : [],
    );
    for (const step of steps) {
      if ('input' in step)
        this.itemBytes[step.input] = step.op === 'input' ? REAL_DTYPES[step.dtype].bytes : undefined;
    }
    for (const { step, place } of stores) this.itemBytes[place] = REAL_DTYPES[steps[step].dtype].bytes;
  }

  run(rows: number, columns: number, places: Place[]): void {
    const spacings = places.map(({ columnStride }) => spacingOf(columnStride));
    const types: Type[] = ['i32', 'i32'];
    const parameters: (number | bigint)[] = [rows, columns];
    for (const [n, { start, rowStride, columnStride }] of places.entries()) {
      const bytes = this.itemBytes[n];
      const type = bytes ? 'i32' : 'f64';
      types.push(type, type, type);
      parameters.push(start, rowStride * (bytes ?? 1), columnStride * (bytes ?? 1));
    }
    for (const value of this.#constants) types.push(typeof value === 'bigint' ? 'i64' : 'f64');
    const run = kernel(`${spacings}${this.#key}`, types, (...values) => this.#write(spacings, values));
    if (run(...parameters, ...this.#constants)) {
      const message = "pow can't raise an integer to a negative power. Convert to a float with astype first.";
      throw failure('ERR_INVALID_ARGUMENT', message);
    }
  }

  /** The function returns whether it met a negative integer exponent. */
  #write(spacings: Spacing[], [rows, columns, ...parameters]: Value[]): Value {
    const steps = this.#steps;
    // The instructions of exp wait on each other, so it gains from more vectors at once than other steps do.
    const vectors = steps.some(({ op }) => op === 'exp') ? 4 : 2;
    const lanes = vectors * Math.min(...steps.map(({ dtype }) => lanesOf(dtype).count));
    const places = spacings.map(() => parameters.splice(0, 3));
    const values = steps.map(({ op, dtype }) =>
      op === 'constant' ? splat(dtype, parameters.splice(0, 1)[0], lanes) : [],
    );
    const isRefused = variable(i32.constant(0));
    forEach(rows, 1, (row) => {
      const starts = places.map(([start, rowStride], n) =>
        this.itemBytes[n] ? offset(start, row, rowStride) : [],
      );
      forGroups(columns, lanes, (column, group) => {
        const itemsOf = (place: number, dtype: RealDtype): [Items, Value] => {
          const stride = spacings[place] === 'contiguous' ? REAL_DTYPES[dtype].bytes : places[place][2];
          return [new Items(dtype, spacings[place], stride, group), offset(starts[place], column, stride)];
        };
        for (const [n, step] of steps.entries()) {
          if (step.op === 'input') {
            const [items, address] = itemsOf(step.input, step.dtype);
            values[n] = items.load(address);
          } else if (step.op === 'position') values[n] = positions(places[step.input], row, column, lanes);
          else if (step.op !== 'constant') {
            const operands = step.args.map((arg) => values[arg]);
            if (step.op === 'pow' && REAL_DTYPES[step.dtype].kind === 'int') {
              assign(isRefused, i32.or(isRefused, hasNegative(operands[1], step.dtype, group)));
            }
            values[n] = operate(
              step.op,
              step.dtype,
              operands,
              step.args.map((arg) => steps[arg].dtype),
            );
          }
        }
        for (const { step, place } of this.#stores) {
          const [items, address] = itemsOf(place, steps[step].dtype);
          items.store(address, values[step]);
        }
      });
    });
    return isRefused;
  }
}

/** A constant as it is passed: a double for a float, and an int64 for any other. */
function parameterOf(dtype: RealDtype, value: number | bigint): number | bigint {
  if (isFloat(dtype)) return roundTo(dtype, Number(value));
  if (dtype === 'bool') return value ? -1n : 0n;
  const [least, greatest] = integerRange(dtype);
  return value < least ? least : value > greatest ? greatest : BigInt(value);
}

function splat(dtype: RealDtype, parameter: Value, lanes: number): Value {
  const L = lanesOf(dtype);
  const vector = L.splat(L.count === 2 ? parameter : (isFloat(dtype) ? f32.demote : i32.wrap)(parameter));
  return range(lanes / L.count).flatMap(() => vector);
}

function positions(
  [start, rowStride, columnStride]: Value[],
  row: Value,
  column: Value,
  lanes: number,
): Value {
  const columns = i32.add(column, range(lanes).flatMap(i32.constant));
  const first = f64.add(start, f64.mul(f64.convertSigned(row), rowStride));
  return i64x2.join(i64.truncSigned(f64.add(first, f64.mul(f64.convertSigned(columns), columnStride))));
}

/** Whether an item of a group, and not a lane past its end, is negative. */
function hasNegative(value: Value, dtype: RealDtype, { lanes, left }: Group): Value {
  const L = lanesOf(dtype);
  const words = range(lanes).flatMap((lane) => Array(4 / L.count).fill(i32.constant(lane)[0]));
  const { join, lt, splat } = lanesOf('int32');
  return v128.any(v128.and(L.lt(value, 0), lt(join(words), splat(left))));
}
