import { Matrix } from 'ml-matrix';

/** A block with a method. */
export class Tensor {
  constructor(data, shape) {
    this.data = data;
    this.shape = shape;
  }

  first() {
    return this.data[0];
  }
}

export function encode(value) {
  if (value instanceof Tensor) return { ...value };
  if (!(value instanceof Matrix)) throw new TypeError('This codec takes matrices only.');
  return { rows: value.rows, columns: value.columns, data: Float64Array.from(value.to1DArray()) };
}

export function decode({ rows, columns, data, shape }) {
  return shape ? new Tensor(data, shape) : Matrix.from1DArray(rows, columns, data);
}
