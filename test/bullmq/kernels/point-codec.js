export class Point {
  constructor(x, y) {
    this.x = x;
    this.y = y;
  }
}

export const encode = ({ x, y }) => [x, y];
export const decode = ([x, y]) => new Point(x, y);
