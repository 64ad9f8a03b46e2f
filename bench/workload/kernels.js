// The arithmetic that every JavaScript contender runs, on the main thread or in workers.
import { fill } from './elements.js';

/** Writes `2x + 1` to `target`, which may be `source`. @param {Float64Array} source @param {Float64Array} target */
export function affineInto(source, target) {
  for (let j = 0, n = source.length; j < n; j++) target[j] = 2 * source[j] + 1;
  return target;
}

/** @param {Float64Array} data */
export function affine(data) {
  return affineInto(data, data);
}

/** Adds `b` to `a` in place. @param {Float64Array} a @param {Float64Array} b */
export function accumulate(a, b) {
  for (let j = 0, n = a.length; j < n; j++) a[j] += b[j];
  return a;
}

/** @param {[Float64Array, Float64Array]} pair */
export function addPair([a, b]) {
  return accumulate(a, b);
}

/** Four running sums, so that a scan waits for memory and not for one chain of additions. @param {Float64Array} data */
export function total(data) {
  let [a, b, c, d] = [0, 0, 0, 0];
  let j = 0;
  for (const last = data.length - 3; j < last; j += 4) {
    a += data[j];
    b += data[j + 1];
    c += data[j + 2];
    d += data[j + 3];
  }
  for (; j < data.length; j++) a += data[j];
  return a + b + c + d;
}

/** Enough dependent square roots for each number that I/O is under 5% of a map. @param {Float64Array} data */
export function iterateRoots(data) {
  for (let j = 0, n = data.length; j < n; j++) {
    let x = data[j];
    for (let step = 0; step < 48; step++) x = Math.sqrt(x + data[j]);
    data[j] = x;
  }
  return data;
}

/** A kernel for `generate`, whose `args` is the element's size in bytes. @param {number} index @param {any} context */
export function generateElement(index, { alloc, args }) {
  return fill(alloc(Float64Array, args / 8), index);
}
