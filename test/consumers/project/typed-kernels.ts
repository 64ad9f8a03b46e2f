export function square(tile: Float64Array): Float64Array {
  return tile.map((x) => x * x);
}
