import { onExit } from 'signal-exit';

/** Marks the hook's listener, so that two copies of this package do not overtake each other for ever. */
const GOES_FIRST = Symbol.for('serialized-element-arrays.exitHook');

const cleanups = new Set<() => void>();
let uninstall: (() => void) | undefined;

/**
 * Runs `cleanup` when the process exits or a signal is about to end it. An application's own handlers
 * decide whether a signal does. Returns a function that withdraws the request.
 */
export function atExit(cleanup: () => void): () => void {
  cleanups.add(cleanup);
  uninstall ??= install();
  return () => {
    cleanups.delete(cleanup);
    if (cleanups.size > 0) return;
    uninstall?.();
    uninstall = undefined;
  };
}

function install(): () => void {
  const signals = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGUSR2', 'SIGQUIT'] as const;
  const before = new Set(signals.flatMap((signal) => process.listeners(signal)));
  const remove = onExit(() => {
    for (const cleanup of cleanups) cleanup();
  });
  const ours = new Map(
    signals.map((signal) => [signal, process.listeners(signal).find((listener) => !before.has(listener))]),
  );
  // signal-exit ends the process if it finds no other listener. One that removes itself is gone as soon as
  // it has run, so signal-exit has to look first.
  const moveAhead = (): void => {
    for (const [signal, listener] of ours) {
      const listeners = process.rawListeners(signal);
      const earlier = listeners.slice(0, Math.max(0, listeners.indexOf(listener as () => void)));
      if (listener && earlier.some((other) => !(GOES_FIRST in other))) {
        Object.assign(listener, { [GOES_FIRST]: true });
        process.removeListener(signal, listener).prependListener(signal, listener);
      }
    }
  };
  const onNewListener = (event: unknown): void => {
    if (signals.some((signal) => signal === event)) process.nextTick(moveAhead);
  };
  moveAhead();
  process.on('newListener', onNewListener);
  return () => {
    process.removeListener('newListener', onNewListener);
    remove();
  };
}
