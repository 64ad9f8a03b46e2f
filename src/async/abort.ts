/** One listener serves all the waits on a signal. Node warns of more than ten, and removes each in linear time. */
const waits = new WeakMap<AbortSignal, Set<() => void>>();

/** Calls `react` when the signal aborts, or now if it has. Returns a function that withdraws the request. */
export function onAbort(signal: AbortSignal | undefined, react: () => void): () => void {
  if (signal?.aborted) react();
  if (!signal || signal.aborted) return () => {};
  const reactions = waits.get(signal) ?? new Set();
  waits.set(signal, reactions);
  if (reactions.size === 0) signal.addEventListener('abort', reactToAbort);
  reactions.add(react);
  return () => {
    if (reactions.delete(react) && reactions.size === 0) signal.removeEventListener('abort', reactToAbort);
  };
}

function reactToAbort(this: AbortSignal): void {
  for (const react of waits.get(this) ?? []) react();
}

/** Waits for something that can't be cancelled, but only until the signal aborts. */
export function untilAborted<T>(work: T | PromiseLike<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return Promise.resolve(work);
  return new Promise((resolve, reject) => {
    const withdraw = onAbort(signal, () => reject(signal.reason));
    Promise.resolve(work).then(resolve, reject).finally(withdraw);
  });
}
