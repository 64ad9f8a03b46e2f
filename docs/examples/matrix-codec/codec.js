// Stores an ml-matrix Matrix as a shape and one Float64Array, which is written as raw bytes.
import { Matrix } from 'ml-matrix';

export function encode(matrix) {
  const { rows, columns } = matrix;
  const data = new Float64Array(rows * columns);
  for (let row = 0; row < rows; row++) data.set(matrix.getRow(row), row * columns);
  return { shape: [rows, columns], data };
}

export function decode({ shape: [rows, columns], data }) {
  return Matrix.from1DArray(rows, columns, data);
}
