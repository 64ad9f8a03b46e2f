import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { Point } from './point-codec.js';

export const increment = (x) => x + 1;
export const add = (a, b) => a + b;
export const mirror = ({ x, y }) => new Point(y, x);

/**
 * Adds `args.amount`, or 1. At the index `args.at`, or at every index, it notes its process in `args.log`
 * and blocks its thread until the file `args.gate`, or that name with the process id added, exists.
 */
export function gated(x, index, { args: { at = index, log, gate, amount = 1 } }) {
  if (index === at) {
    appendFileSync(log, `${process.pid}\n`);
    const sleeper = new Int32Array(new SharedArrayBuffer(4));
    while (!existsSync(gate) && !existsSync(`${gate}${process.pid}`)) Atomics.wait(sleeper, 0, 0, 5);
  }
  return x + amount;
}

/** Ends the whole process, as the system does to one that has run out of memory. */
export function crash() {
  process.kill(process.pid, 'SIGKILL');
}

/** For `mapChunks`: waits as `gated` does, and adds 1 to a block, or with `signs` fills it with this process's id. */
export function gatedBlock(block, index, context) {
  gated(0, index, context);
  return { ...block, data: block.data.map((x) => (context.args.signs ? process.pid : x + 1)) };
}

/** For `mapChunks`: the mean of each number's neighbours in memory. */
export function blur({ data, shape }) {
  return { shape, data: data.map((x, n) => (x + (data[n - 1] ?? 0) + (data[n + 1] ?? 0)) / 3) };
}

/** For `mapChunks`: logs `+` when it begins and `-` when it ends, which is `milliseconds` later or once `together` have begun. */
export function overlapping(block, _, { args: { log, together, milliseconds } }) {
  appendFileSync(log, '+');
  const sleeper = new Int32Array(new SharedArrayBuffer(4));
  const begun = () => readFileSync(log, 'utf8').replaceAll('-', '').length;
  for (let waited = 0; waited < milliseconds && !(begun() >= together); waited += 5)
    Atomics.wait(sleeper, 0, 0, 5);
  appendFileSync(log, '-');
  return block;
}
