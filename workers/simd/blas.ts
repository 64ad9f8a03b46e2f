/** Products of floats by the system's BLAS, for a pool that has the `blas` option. */
import { workerData } from 'node:worker_threads';
import { failure, messageOf, printable } from '../../src/errors/errors.js';
import {
  type Koffi,
  loadPackage,
  type NativeFunction,
  type NativeLibrary,
} from '../../src/memory/packages.js';
import type { ThreadData } from '../../src/messages/tasks.js';
import { REAL_DTYPES, type RealDtype } from '../../src/values/real-dtypes.js';
import { binaryLoop } from './loop.js';
import { bytesAt, itemsAt, type Place, SCRATCH, shifted, transposed } from './memory.js';

/** `a` is rows × depth, `b` is depth × columns, and `c` is rows × columns. */
export interface Product {
  dtype: RealDtype;
  rows: number;
  columns: number;
  depth: number;
  a: Place;
  b: Place;
  c: Place;
}

type Float = 'float32' | 'float64';
type Routines = Record<Float, { gemm: NativeFunction; syrk: NativeFunction }>;

/** How CBLAS is told of a matrix: whether it is transposed, and the items from one line to the next. */
type Layout = [order: number, stride: number];

const [ROW_MAJOR, AS_IS, TRANSPOSED, UPPER] = [101, 111, 112, 121];

/** What `blas: true` tries, in order. */
const USUAL_NAMES: Record<string, string[]> = {
  linux: ['libopenblas.so.0', 'libcblas.so.3', 'libblas.so.3'],
  darwin: ['/System/Library/Frameworks/Accelerate.framework/Accelerate'],
  win32: ['libopenblas.dll', 'openblas.dll'],
};

/** Each sets the threads of one kind of library. The pool's own already fill the cores. */
const THREAD_SETTERS = ['openblas_set_num_threads', 'MKL_Set_Num_Threads', 'bli_thread_set_num_threads'];

/** A symmetric product is computed in squares of this side. One fits in the scratch memory. */
const SQUARE_SIDES = { float32: 512, float64: 496 };

/** Rows that lie a power of two apart would compete for a few sets of the CPU's cache. */
const ROW_PADDING = 8;

let routines: Routines | undefined;

/** Whether `b` is the very memory of `a`, transposed, so that the product is symmetric. */
export function isOwnTranspose({ rows, columns, a, b }: Product): boolean {
  return (
    rows === columns &&
    a.start === b.start &&
    a.rowStride === b.columnStride &&
    a.columnStride === b.rowStride
  );
}

/** Adds `a · b` to `c`, if the pool has a BLAS that can. Returns whether it did. */
export function multiplyByBlas(product: Product): boolean {
  const library = (workerData as ThreadData | null)?.blas;
  const { dtype, rows, columns, depth, a, b, c } = product;
  if (!library || (dtype !== 'float32' && dtype !== 'float64')) return false;
  routines ??= loadRoutines(library);
  const [ofA, ofB, ofC] = [layoutOf(a, rows, depth), layoutOf(b, depth, columns), layoutOf(c, rows, columns)];
  // A matrix times a vector waits for memory, and BLAS would first copy the matrix.
  if (!ofA || !ofB || ofC?.[0] !== AS_IS || Math.min(rows, columns) <= 1 || depth === 0) return false;
  const { gemm, syrk } = routines[dtype];
  const at = ({ start }: Place): Uint8Array => bytesAt(start, 1);
  if (!isOwnTranspose(product)) {
    gemm(ROW_MAJOR, ofA[0], ofB[0], rows, columns, depth, 1, at(a), ofA[1], at(b), ofB[1], 1, at(c), ofC[1]);
    return true;
  }
  // Half of the product is enough. But `c` need not be symmetric, so each square is added to it on both sides.
  const { bytes } = REAL_DTYPES[dtype];
  const side = SQUARE_SIDES[dtype];
  const stride = side + ROW_PADDING;
  const square: Place = { start: SCRATCH, rowStride: stride, columnStride: 1 };
  const items = itemsAt(dtype, SCRATCH, side * stride);
  const toSquare = [0, at(square), stride];
  const adder = binaryLoop('add', dtype);
  const add = (from: Place, to: Place, rows: number, columns: number): void =>
    adder.run({ rows, columns, inputs: [to, from], outputs: [to], reductions: [] });
  for (let row = 0; row < rows; row += side) {
    for (let column = row; column < columns; column += side) {
      const [height, width] = [Math.min(side, rows - row), Math.min(side, columns - column)];
      const [left, right] = [at(shifted(a, bytes, row, 0)), at(shifted(b, bytes, 0, column))];
      if (column === row) {
        items.fill(0, 0, height * stride);
        syrk(ROW_MAJOR, UPPER, ofA[0], height, depth, 1, left, ofA[1], ...toSquare);
      } else {
        gemm(ROW_MAJOR, ofA[0], ofB[0], height, width, depth, 1, left, ofA[1], right, ofB[1], ...toSquare);
      }
      add(square, shifted(c, bytes, row, column), height, width);
      if (column === row) for (let n = 0; n < height; n++) items[n * (stride + 1)] = 0;
      add(transposed(square), shifted(c, bytes, column, row), width, height);
    }
  }
  return true;
}

/** BLAS takes only a matrix whose rows or columns are contiguous, and do not overlap. */
function layoutOf({ rowStride, columnStride }: Place, rows: number, columns: number): Layout | undefined {
  if (columnStride === 1 && rowStride >= columns) return [AS_IS, rowStride];
  return rowStride === 1 && columnStride >= rows ? [TRANSPOSED, columnStride] : undefined;
}

function loadRoutines(library: true | string): Routines {
  const refuse = (problem: string, cause: unknown): Error =>
    failure('ERR_INVALID_ARGUMENT', `The pool has the blas option, but ${problem}, or drop the option.`, {
      cause,
    });
  let koffi: Koffi;
  try {
    koffi = loadPackage('koffi');
  } catch (cause) {
    throw refuse("the optional package koffi can't be loaded. Install it", cause);
  }
  const names = library === true ? (USUAL_NAMES[process.platform] ?? USUAL_NAMES.linux) : [library];
  let cause: unknown;
  for (const name of names) {
    try {
      return routinesOf(koffi.load(name));
    } catch (error) {
      cause = error;
    }
  }
  const problem = `no library with the CBLAS functions loads from ${printable(names.join(' or '))} (${printable(messageOf(cause))})`;
  throw refuse(`${problem}. Install OpenBLAS, give the library's path`, cause);
}

function routinesOf(library: NativeLibrary): Routines {
  const declare = (letter: string, real: string): Routines[Float] => {
    const [matrix, head] = ['void *, int', 'int, int, int, int, int'];
    return {
      gemm: library.func(
        `void cblas_${letter}gemm(${head}, int, ${real}, ${matrix}, ${matrix}, ${real}, ${matrix})`,
      ),
      syrk: library.func(`void cblas_${letter}syrk(${head}, ${real}, ${matrix}, ${real}, ${matrix})`),
    };
  };
  const declared = { float32: declare('s', 'float'), float64: declare('d', 'double') };
  for (const setter of THREAD_SETTERS) {
    try {
      library.func(`void ${setter}(intptr_t)`)(1);
    } catch {
      // It is another kind's.
    }
  }
  return declared;
}
