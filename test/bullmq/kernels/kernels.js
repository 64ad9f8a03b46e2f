import { appendFileSync, existsSync } from 'node:fs';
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
