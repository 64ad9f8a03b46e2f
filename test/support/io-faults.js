import { interceptedPool } from './seams.js';

/** What can go wrong: an error code, or a read or a write that moves only some of its bytes. */
export const FAULTS = ['ENOSPC', 'EIO', 'EMFILE', 'EACCES', 'short'];

/** Positions in the memory that both threads share. */
const [COUNTDOWN, FAULT, BURST, HITS, OPEN_FILES] = [0, 1, 2, 3, 4];

/** A pool, and the controls that make its file operations and the main thread's fail. */
export async function faultyPool(t) {
  const memory = new SharedArrayBuffer(20);
  const state = new Int32Array(memory);
  const pool = await interceptedPool(t, import.meta.url, memory);
  return {
    pool,
    openFiles: () => state[OPEN_FILES],
    /** Runs a call whose nth operation fails, with as many in a row as `burst` says. */
    async attempt(call, fault, nth, burst = 1) {
      state.set([nth, FAULTS.indexOf(fault), burst, 0]);
      const [outcome] = await Promise.allSettled([call()]);
      state[COUNTDOWN] = 0;
      state[BURST] = 0;
      return { ...outcome, wasHit: state[HITS] > 0 };
    },
  };
}

export function intercept(name, call, args, memory) {
  const state = new Int32Array(memory);
  const fault = FAULTS[state[FAULT]];
  const applies = fault !== 'short' || name === 'read' || name === 'write';
  const isHit =
    applies && (Atomics.sub(state, COUNTDOWN, 1) === 1 || (state[HITS] > 0 && state[HITS] < state[BURST]));
  if (isHit) Atomics.add(state, HITS, 1);
  const finish = (result) => {
    if (isHit) throw Object.assign(new Error(`${fault}: injected, ${name}`), { code: fault });
    return result;
  };
  // A close that fails has still closed the file.
  if (name === 'close') {
    Atomics.sub(state, OPEN_FILES, 1);
    return call(...args).then(finish);
  }
  if (isHit && applies && (name === 'write' || fault === 'short')) {
    const [file, bytes, position] = args;
    const half = (view) => view.subarray(0, Math.ceil(view.length / 2));
    const moved = call(file, [half(bytes[0])], position);
    return fault === 'short' ? moved : moved.then(finish);
  }
  finish();
  return call(...args).then((result) => {
    if (name === 'open') Atomics.add(state, OPEN_FILES, 1);
    return result;
  });
}
