import { onExit } from 'signal-exit';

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
  // signal-exit ends the process if it finds no other listener. One added with `once` is gone as soon as
  // it has run, so signal-exit has to look first.
  for (const signal of signals) {
    const listeners = process.listeners(signal);
    if (listeners.length < 2) continue;
    for (const added of listeners.filter((listener) => !before.has(listener))) {
      process.removeListener(signal, added).prependListener(signal, added);
    }
  }
  return remove;
}
