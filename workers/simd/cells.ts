/** The partial states of reductions. A cell is the state for one item of a result, as plain bytes. */
import { failure } from '../../src/errors/errors.js';
import { cellBytes, type Reduction, reducedDtype, SCRATCH_BYTES } from '../../src/messages/loop.js';
import { REAL_DTYPES } from '../../src/values/real-dtypes.js';
import { assign, type Type, type Value, variable } from './assembler.js';
import { f64, f64x2, forEach, i32, i64x2, type Operand, offset, range } from './instructions.js';
import { forGroups, type Group, Items, type Spacing, spacingOf } from './items.js';
import { kernel } from './kernel.js';
import { itemsAt, type Place, SCRATCH, shifted, transposed } from './memory.js';
import { type Run, reducerOf } from './reducers.js';

/** What a block's items are reduced into. */
export interface ReductionPlaces {
  /** The cell of each item. The strides count cells, and are 0 along an axis that is reduced. */
  cells: Place;
  /** For `argmin` and `argmax`, the index of each item. Its strides are not negative. */
  positions?: Place;
}

interface Places extends Required<ReductionPlaces> {
  values: Place;
}

const LANES = 8;

/** Scratch memory starts with a cell for each lane. The rest is for the tiles of loops. */
export const TILES = SCRATCH + 1024;
export const TILES_BYTES = SCRATCH_BYTES - 1024;

/** Makes cells that have seen no value. */
export function startCells(reduction: Reduction, address: number, count: number): void {
  kernel(`start ${keyOf(reduction)}`, 2, (address, count) => {
    const empty = reducerOf(reduction).empty.map((field) =>
      (typeof field === 'bigint' ? i64x2 : f64x2).constant(field),
    );
    forGroups(count, 4, (n, group) => {
      cellsAt(reduction, address, n, group).store(empty.map(([vector]) => [vector, vector]));
    });
  })(address, count);
}

/** Adds to each cell at `into` what its fellow at `from` has seen. */
export function mergeCells(reduction: Reduction, into: number, from: number, count: number): void {
  kernel(`merge ${keyOf(reduction)}`, 3, (into, from, count) => {
    forGroups(count, 4, (n, group) => {
      const [a, b] = [into, from].map((address) => cellsAt(reduction, address, n, group));
      a.store(reducerOf(reduction).merge(a.load(), b.load()));
    });
  })(into, from, count);
}

/** Writes the result of each cell at `output`, in the type that `reducedDtype` gives. */
export function finishCells(
  reduction: Reduction,
  address: number,
  count: number,
  output: number,
  ddof = 0,
): void {
  const { op, skipNaN } = reduction;
  const dtype = reducedDtype(op, reduction.dtype);
  const { bytes } = REAL_DTYPES[dtype];
  kernel(`finish ${keyOf(reduction)}`, ['i32', 'i32', 'i32', 'f64'], (address, count, output, ddof) => {
    forGroups(count, 4, (n, group) => {
      const result = reducerOf(reduction).finish(
        cellsAt(reduction, address, n, group).load(),
        f64x2.splat(ddof),
      );
      new Items(dtype, 'contiguous', bytes, group).store(offset(output, n, bytes), result);
    });
  })(address, count, output, ddof);
  if (skipNaN && op.startsWith('arg') && itemsAt('int64', output, count).includes(-1n)) {
    throw failure('ERR_INVALID_ARGUMENT', `${op} with skipNaN has no answer where every value is NaN.`);
  }
}

/** Adds a block of values to their cells. */
export function accumulate(reduction: Reduction, rows: number, columns: number, places: Places): void {
  const { cells } = places;
  const itemBytes = REAL_DTYPES[reduction.dtype].bytes;
  const bytes = cellBytes(reduction);
  const from = ({ values, cells, positions }: Places, row: number, column: number): Places => ({
    values: shifted(values, itemBytes, row, column),
    cells: shifted(cells, bytes, row, column),
    positions: shifted(positions, 1, row, column),
  });
  const isLong = columns >= 32 * LANES;
  if (cells.columnStride !== 0) {
    if (cells.rowStride === 0) reduceRows(reduction, rows, columns, places);
    else for (let row = 0; row < rows; row++) reduceRows(reduction, 1, columns, from(places, row, 0));
  } else if (cells.rowStride === 0 ? rows === 1 && !isLong : rows >= LANES || !isLong) {
    reduceRows(reduction, columns, rows, turned(places));
  } else if (cells.rowStride !== 0) {
    for (let row = 0; row < rows; row++) {
      const line = from(places, row, 0);
      accumulate(reduction, 1, columns, { ...line, cells: { ...line.cells, rowStride: 0 } });
    }
  } else {
    // There is one cell. Each lane gets its own, and they are merged at the end.
    const lanes = { start: SCRATCH, rowStride: 0, columnStride: 1 };
    startCells(reduction, SCRATCH, LANES);
    const whole = Math.floor(columns / LANES);
    const folded = (place: Place): Place => ({ ...place, rowStride: LANES * place.columnStride });
    for (let row = 0; row < rows; row += isLong ? 1 : LANES) {
      const line = from(places, row, 0);
      if (isLong) {
        reduceRows(reduction, whole, LANES, {
          values: folded(line.values),
          positions: folded(line.positions),
          cells: lanes,
        });
        reduceRows(reduction, 1, columns % LANES, { ...from(line, 0, whole * LANES), cells: lanes });
      } else reduceRows(reduction, columns, Math.min(LANES, rows - row), { ...turned(line), cells: lanes });
    }
    for (let half = LANES / 2; half >= 1; half /= 2)
      mergeCells(reduction, SCRATCH, SCRATCH + half * bytes, half);
    mergeCells(reduction, cells.start, SCRATCH, 1);
  }
}

function turned({ values, cells, positions }: Places): Places {
  return { values: transposed(values), cells: transposed(cells), positions: transposed(positions) };
}

const REDUCE_PARAMETERS: Type[] = [...Array(8).fill('i32'), 'f64', 'f64', 'f64'];

/** Adds each column to a cell of its own. Columns are lanes, and a band of rows is a run. */
function reduceRows(
  reduction: Reduction,
  rows: number,
  columns: number,
  { values, cells, positions }: Places,
): void {
  if (columns === 0) return;
  const itemBytes = REAL_DTYPES[reduction.dtype].bytes;
  const spacing = spacingOf(values.columnStride);
  // Rows that lie far apart compete for a few sets of the CPU's cache.
  const band = Math.abs(values.rowStride) * itemBytes > 256 ? 32 : 256;
  const reduce = kernel(`reduce ${keyOf(reduction)} ${spacing}`, REDUCE_PARAMETERS, (...parameters) =>
    writeReduceRows(reduction, spacing, parameters),
  );
  reduce(
    ...[rows, columns, band, cells.start, cells.columnStride * cellBytes(reduction)],
    ...[values.start, values.rowStride * itemBytes, values.columnStride * itemBytes],
    ...[positions.start, positions.rowStride, positions.columnStride],
  );
}

function writeReduceRows(reduction: Reduction, spacing: Spacing, parameters: Value[]): void {
  const [rows, columns, band, cells, cellStride, values, rowStride, columnStride, ...positions] = parameters;
  const reducer = reducerOf(reduction);
  const doubles = (scalars: Value): Value => f64x2.splat(f64.convertSigned(scalars));
  forEach(rows, band, (row) => {
    const length = i32.min(band, i32.sub(rows, row));
    forGroups(columns, LANES, (column, group) => {
      const items = new Items(reduction.dtype, spacing, columnStride, group);
      const start = offset(offset(values, row, rowStride), column, columnStride);
      const run: Run = {
        first: items.load(start),
        length: doubles(range(LANES / 2).flatMap(() => length)),
        fill: (lanes, value) => range(LANES / lanes.count).flatMap(() => lanes.constant(value)),
        fold(initial, step) {
          const [address, ...state] = [start, ...initial].map(variable);
          forEach(length, 1, () => {
            for (const [n, next] of step(state, items.load(address)).entries()) assign(state[n], next);
            assign(address, i32.add(address, rowStride));
          });
          return state;
        },
        positionOf(n) {
          const [first, perRow, perColumn] = positions.map((scalar) => f64x2.splat(scalar));
          const lanes = f64x2.join(f64.convertSigned(i32.add(column, range(LANES).flatMap(i32.constant))));
          const { add, mul } = f64x2;
          return add(add(first, mul(add(n, doubles(row)), perRow)), mul(lanes, perColumn));
        },
      };
      const state = reducer.ofRun(run);
      const target = cellsAt(reduction, cells, column, group, cellStride);
      target.store(reducer.merge(target.load(), state));
    });
  });
}

/** A group of cells, from the n-th on, as one value for each field. */
function cellsAt(
  reduction: Reduction,
  start: Value,
  n: Value,
  group: Group,
  stride: Operand = cellBytes(reduction),
) {
  const items = new Items('int64', 'strided', stride, group);
  const address = offset(start, n, stride);
  return {
    load: (): Value[] => range(cellBytes(reduction) / 8).map((field) => items.load(address, 8 * field)),
    store(state: Value[]): void {
      for (const [field, value] of state.entries()) items.store(address, value, 8 * field);
    },
  };
}

function keyOf({ op, dtype, skipNaN }: Reduction): string {
  return `${op} ${dtype} ${skipNaN}`;
}
