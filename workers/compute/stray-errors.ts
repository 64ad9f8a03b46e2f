import { messageOf, printable, warn } from '../../src/errors/errors.js';

/**
 * Runs kernels. An uncaught error meanwhile ends the worker, and so fails their call. One that comes
 * later, as from a timer that they left, has no call to fail: it is a warning, so that it can't end
 * someone else's read or write.
 */
export async function runKernels<T>(work: () => Promise<T>): Promise<T> {
  process.off('uncaughtException', report);
  try {
    return await work();
  } finally {
    process.on('uncaughtException', report);
  }
}

function report(error: unknown): void {
  warn(
    'KERNEL_STRAY_ERROR',
    `Work that a kernel left running threw after its call had ended: ${printable(messageOf(error))}`,
  );
}
