import assert from 'node:assert/strict';

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

export const TENSORS = 50;

/**
 * @typedef {object} Layout
 * @property {number} bytes Size of one element.
 * @property {boolean} [structured] An object holding 50 tensors, in place of one Float64Array.
 */

/** @param {number} bytes */
export function formatBytes(bytes) {
  if (bytes >= GiB) return `${+(bytes / GiB).toFixed(1)} GiB`;
  return bytes >= MiB ? `${+(bytes / MiB).toFixed(1)} MiB` : `${+(bytes / KiB).toFixed(1)} KiB`;
}

/**
 * Element `index` holds `j + index / 2` at position `j`. Every job's result is then exact in
 * floating point, in any order of addition, and differs for each position and each element.
 * @param {Float64Array} data
 * @param {number} index
 */
export function fill(data, index) {
  for (let j = 0; j < data.length; j++) data[j] = j + index / 2;
  return data;
}

/** @param {Layout} layout @param {number} index */
export function makeElement({ bytes, structured }, index) {
  if (!structured) return fill(new Float64Array(bytes / 8), index);
  const length = Math.floor(bytes / 8 / TENSORS);
  const layers = Array.from({ length: TENSORS }, (_, layer) => ({
    name: `layer${layer}`,
    shape: [1, length],
    data: fill(new Float64Array(length), index * TENSORS + layer),
  }));
  return { step: index, layers };
}

/** @param {any} element @returns {Float64Array[]} */
export function tensorsOf(element) {
  return element.layers?.map((layer) => layer.data) ?? [element];
}

/**
 * Throws unless `data` holds `slope * j + intercept` at every position `j`.
 * @param {Float64Array} data
 * @param {{ length: number, slope: number, intercept: number }} line
 */
export function checkLine(data, { length, slope, intercept }) {
  assert.equal(data.constructor.name, 'Float64Array');
  assert.equal(data.length, length);
  for (let j = 0; j < length; j++) {
    if (data[j] !== slope * j + intercept) assert.equal(data[j], slope * j + intercept);
  }
}

/**
 * Throws unless `value` is element `index` with each number `x` replaced by `scale * x + offset`.
 * A structured element must be unchanged.
 * @param {any} value
 * @param {Layout} layout
 * @param {number} index
 */
export function checkElement(value, layout, index, { scale = 1, offset = 0 } = {}) {
  if (layout.structured) assert.deepEqual(value, makeElement(layout, index));
  else checkLine(value, { length: layout.bytes / 8, slope: scale, intercept: (scale * index) / 2 + offset });
}

/**
 * Checks the two ends of an element only, so it is cheap enough to sit inside a timed loop.
 * @param {Float64Array} value
 * @param {Layout} layout
 * @param {number} index
 */
export function checkEnds(value, { bytes }, index) {
  const last = bytes / 8 - 1;
  assert.equal(value[0], index / 2);
  assert.equal(value[last], last + index / 2);
}

/**
 * Throws unless `value` is the sum of the first `count` elements, each taken as `scale * x + offset`.
 * @param {Float64Array} value
 * @param {Layout & { count: number }} settings
 */
export function checkSum(value, { bytes, count }, { scale = 1, offset = 0 } = {}) {
  const intercept = (scale * count * (count - 1)) / 4 + offset * count;
  checkLine(value, { length: bytes / 8, slope: scale * count, intercept });
}
