// The grid starts at 90° N 0° E, and runs south and east in steps of a quarter of a degree, divided by `refine`.

export function latitudeOf(row, refine) {
  return 90 - row / (4 * refine);
}

export function longitudeOf(column, refine) {
  const east = column / (4 * refine);
  return east > 180 ? east - 360 : east;
}
