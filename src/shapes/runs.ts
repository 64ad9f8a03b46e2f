/** A sorted set of whole numbers, as the start and the end (exclusive) of each run, in one flat list. */
export type Runs = readonly number[];

/** Compresses numbers that come in rising order. */
export function toRuns(sorted: Iterable<number>): Runs {
  const runs: number[] = [];
  for (const value of sorted) {
    if (runs[runs.length - 1] === value) runs[runs.length - 1]++;
    else runs.push(value, value + 1);
  }
  return runs;
}

/** Whether the set holds a number. */
export function runsHold(runs: Runs, value: number): boolean {
  let low = 0;
  let high = runs.length;
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (runs[middle] <= value) low = middle + 1;
    else high = middle;
  }
  return low % 2 === 1;
}
