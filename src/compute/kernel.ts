import { failure, invalid } from '../errors/errors.js';
import type { Code } from '../messages/plan.js';
import { moduleUrl } from '../values/load-module.js';

declare const RESULT: unique symbol;

/** A function that a module exports, named by {@link kernel}. `U` is what it returns. */
export interface ModuleKernel<U = unknown> {
  /** The module's URL. */
  readonly url: string;
  /** The name of the export. */
  readonly exportName: string;
  /** Carries the result's type. It does not exist at run time. */
  readonly [RESULT]?: U;
}

/**
 * Names a kernel that lives in a module, so that it can use imports. Only the workers load the module.
 *
 * @param module Its URL, such as `new URL('./kernels.js', import.meta.url)`, or its path.
 * @param exportName The function's name among the exports.
 * @typeParam U What the function returns.
 */
// biome-ignore lint/suspicious/noExplicitAny: the module is not seen here, and `unknown` would need a cast at every use
export function kernel<U = any>(module: string | URL, exportName = 'default'): ModuleKernel<U> {
  if (typeof exportName !== 'string') throw invalid('exportName', 'a string', exportName);
  return Object.freeze({ url: moduleUrl(module, 'The module given to kernel()'), exportName });
}

/**
 * What a worker needs in order to run a kernel.
 * @internal
 */
export function codeOfKernel(given: unknown): Code {
  if (typeof given === 'function') {
    const source = Function.prototype.toString.call(given);
    if (!/\{\s*\[native code\]\s*\}$/.test(source)) return { source };
    const message =
      'A built-in or bound function has no source to send to a worker. Wrap it, as in (x) => Math.abs(x).';
    throw failure('ERR_KERNEL', message);
  }
  const { url, exportName } = Object(given) as Partial<ModuleKernel>;
  if (typeof url === 'string' && typeof exportName === 'string') return { url, exportName };
  throw invalid('A kernel', 'a function, or the result of kernel(url)', given);
}
