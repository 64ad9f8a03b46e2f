/**
 * Adds each value to the count of its bin, between evenly spaced edges. As in NumPy, a bin has its left edge,
 * the last has both, and NaN and values outside are not counted.
 */
export function countBins(values: NodeJS.TypedArray, edges: NodeJS.TypedArray, counts: Float64Array): void {
  const last = counts.length - 1;
  const [low, high] = [Number(edges[0]), Number(edges[last + 1])];
  // In halves, as the whole width may overflow.
  const scale = counts.length / (high / 2 - low / 2);
  for (let n = 0; n < values.length; n++) {
    const x = Number(values[n]);
    if (!(x >= low && x <= high)) continue;
    // A guess, which the rounding of the edges may put out.
    let bin = Math.min(last, Math.floor((x / 2 - low / 2) * scale) || 0);
    while (x < edges[bin]) bin--;
    while (bin < last && x >= edges[bin + 1]) bin++;
    counts[bin]++;
  }
}
