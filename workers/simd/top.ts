/** The best few values of each line. NaN counts as the largest, and of equal values the first is best. */

/** Lines of one length, end to end, and the index of each value. */
export interface Top {
  values: NodeJS.TypedArray;
  indices: Float64Array;
}

/** `indices` may instead be the index of each line's first value. */
export interface Candidates {
  values: NodeJS.TypedArray;
  indices: Float64Array | number;
}

/** The `k` best of each line, or all of a shorter one, best first. */
export function selectTop({ values, indices }: Candidates, lines: number, k: number, largest: boolean): Top {
  const length = lines === 0 ? 0 : values.length / lines;
  const kept = Math.min(k, length);
  const top = emptyTop(values, lines * kept);
  const indexAt = (n: number): number => (typeof indices === 'number' ? indices + (n % length) : indices[n]);
  const order = (m: number, n: number): number =>
    (largest ? compare(values[n], values[m]) : compare(values[m], values[n])) || indexAt(m) - indexAt(n);
  for (let line = 0; line < lines && kept > 0; line++) {
    // Candidates gather until there are twice too many. The worst that is kept then bars most of the rest.
    const best: number[] = [];
    let bar: number | bigint = Number.NaN;
    for (let n = line * length; n < (line + 1) * length; n++) {
      if (largest ? values[n] < bar : values[n] > bar) continue;
      if (values[n] === bar && typeof indices === 'number') continue;
      if (best.push(n) < 2 * kept + 16) continue;
      best.sort(order).length = kept;
      bar = values[best[kept - 1]];
    }
    best.sort(order);
    for (let n = 0; n < kept; n++) {
      top.values[line * kept + n] = values[best[n]];
      top.indices[line * kept + n] = indexAt(best[n]);
    }
  }
  return top;
}

/** The `k` best of each line of two selections. */
export function mergeTop(a: Top, b: Top, lines: number, k: number, largest: boolean): Top {
  const both = emptyTop(a.values, a.values.length + b.values.length);
  let next = 0;
  for (let line = 0; line < lines; line++) {
    for (const { values, indices } of [a, b]) {
      const length = values.length / lines;
      for (let n = line * length; n < (line + 1) * length; n++) {
        both.values[next] = values[n];
        both.indices[next++] = indices[n];
      }
    }
  }
  return selectTop(both, lines, k, largest);
}

function compare(a: number | bigint, b: number | bigint): number {
  return a < b ? -1 : a > b ? 1 : Number(Number.isNaN(a)) - Number(Number.isNaN(b));
}

function emptyTop(like: NodeJS.TypedArray, length: number): Top {
  return { values: Reflect.construct(like.constructor, [length]), indices: new Float64Array(length) };
}
