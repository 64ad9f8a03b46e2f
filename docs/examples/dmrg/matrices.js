// Dense real matrices as { rows, columns, data }, in row-major order. Such plain values are stored as they are.
import { EigenvalueDecomposition, Matrix } from 'ml-matrix';

/** Each sweep improves on the last, so one step need not converge. */
const LANCZOS_STEPS = 6;

export function matrix(rows, columns, entry) {
  const data = new Float64Array(rows * columns);
  for (let i = 0; i < rows; i++) for (let j = 0; j < columns; j++) data[i * columns + j] = entry(i, j);
  return { rows, columns, data };
}

export function transpose({ rows, columns, data }) {
  return matrix(columns, rows, (i, j) => data[j * columns + i]);
}

/** A·Bᵀ, which reads both along their rows. Working on 2 × 2 entries at once halves the loads. */
export function timesTransposed({ rows, columns: depth, data: a }, { rows: columns, data: b }) {
  const data = new Float64Array(rows * columns);
  for (let i = 0; i < rows; i += 2) {
    // An odd last row or column is paired with itself.
    const i1 = Math.min(i + 1, rows - 1);
    for (let j = 0; j < columns; j += 2) {
      const j1 = Math.min(j + 1, columns - 1);
      let sum00 = 0;
      let sum01 = 0;
      let sum10 = 0;
      let sum11 = 0;
      for (let k = 0; k < depth; k++) {
        const a0 = a[i * depth + k];
        const a1 = a[i1 * depth + k];
        const b0 = b[j * depth + k];
        const b1 = b[j1 * depth + k];
        sum00 += a0 * b0;
        sum01 += a0 * b1;
        sum10 += a1 * b0;
        sum11 += a1 * b1;
      }
      data[i * columns + j] = sum00;
      data[i * columns + j1] = sum01;
      data[i1 * columns + j] = sum10;
      data[i1 * columns + j1] = sum11;
    }
  }
  return { rows, columns, data };
}

/** The eigenvectors of a symmetric matrix's `count` largest eigenvalues, as rows. */
export function leadingEigenvectors(symmetric, count) {
  const { eigenvectorMatrix } = diagonalise(symmetric);
  return matrix(count, symmetric.rows, (i, j) => eigenvectorMatrix.get(j, symmetric.rows - 1 - i));
}

/** Approaches the lowest eigenvalue and eigenvector of the symmetric operator `apply`, by Lanczos steps from `guess`. */
export function lowestEigenpair(guess, apply) {
  const basis = [];
  const projected = [];
  let next = guess;
  while (basis.length < LANCZOS_STEPS) {
    const norm = Math.sqrt(dot(next, next));
    if (norm < 1e-6) break;
    basis.push(addScaled(new Float64Array(next.length), 1 / norm, next));
    next = apply(basis.at(-1));
    projected.push(basis.map((vector) => dot(vector, next)));
    // Twice, because near convergence what the first pass leaves is mostly rounding error.
    for (const vector of [...basis, ...basis]) addScaled(next, -dot(vector, next), vector);
  }
  const { realEigenvalues, eigenvectorMatrix } = diagonalise(
    matrix(basis.length, basis.length, (i, j) => projected[Math.max(i, j)][Math.min(i, j)]),
  );
  const vector = new Float64Array(guess.length);
  for (const [k, term] of basis.entries()) addScaled(vector, eigenvectorMatrix.get(k, 0), term);
  return { value: realEigenvalues[0], vector };
}

/** The eigenvalues come in ascending order. */
function diagonalise({ rows, data }) {
  return new EigenvalueDecomposition(Matrix.from1DArray(rows, rows, data), { assumeSymmetric: true });
}

function dot(a, b) {
  let sum = 0;
  for (let k = 0; k < a.length; k++) sum += a[k] * b[k];
  return sum;
}

function addScaled(target, factor, vector) {
  for (let k = 0; k < target.length; k++) target[k] += factor * vector[k];
  return target;
}
