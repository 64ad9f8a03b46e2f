// A careless codec: it takes anything for a point, and writes each into the same buffer.
export class Point {
  constructor(x) {
    this.x = x;
  }
}

const scratch = new Float64Array(8);

export const encode = ({ x }) => scratch.subarray(0, 1).fill(x);
export const decode = ([x]) => new Point(x);
