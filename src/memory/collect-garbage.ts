import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

type Collect = (options?: { type: 'minor' }) => void;

let collect: Collect | undefined;

/** Runs the garbage collector on this thread, with no need for `--expose-gc`. */
export function collectGarbage(full: boolean): void {
  // A program that has the flag must keep it: its later workers and contexts expect `gc` too.
  collect ??= Reflect.get(globalThis, 'gc') as Collect | undefined;
  // The flag belongs to the process, so another thread may clear it between these lines: then try again.
  for (let attempt = 0; !collect && attempt < 3; attempt++) {
    setFlagsFromString('--expose-gc');
    collect = runInNewContext('globalThis.gc');
    setFlagsFromString('--no-expose-gc');
  }
  if (full) collect?.();
  else collect?.({ type: 'minor' });
}
