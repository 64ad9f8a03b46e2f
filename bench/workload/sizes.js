/**
 * Half the data and half the warm-up of a 64 MiB row, for the named contenders. They pay for fresh
 * memory on every element, so their rate does not depend on the count, and at full size they would
 * take most of the benchmark's time.
 * @param {...string} entrants
 */
export function halfSize(...entrants) {
  return Object.fromEntries(entrants.map((entrant) => [entrant, { count: 2, warmUpCount: 1 }]));
}
