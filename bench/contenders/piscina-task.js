/** It imports nothing, so that its thread loads no more than it must. @param {Float64Array} data */
export default function affine(data) {
  return data.map((x) => 2 * x + 1);
}
