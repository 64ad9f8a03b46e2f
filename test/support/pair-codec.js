import { Point } from './point-codec.js';

export const encode = ([a, b]) => [a.x, b.x];
export const decode = (pair) => pair.map((x) => new Point(x));
