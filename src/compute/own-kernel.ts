import { codeOf } from '../errors/errors.js';
import { workerUrl } from '../messages/worker-url.js';
import { kernel, type ModuleKernel } from './kernel.js';

/** A kernel that this package ships in workers/. */
export function ownKernel<U>(module: string, exportName: string): ModuleKernel<U> {
  return kernel(workerUrl(module), exportName);
}

/** Throws what such a kernel threw. The caller gave no kernel, so `ERR_KERNEL` would only hide the code. */
export function rethrowCause(error: unknown): never {
  const cause = codeOf(error) === 'ERR_KERNEL' && (error as Error).cause;
  throw codeOf(cause) === undefined ? error : cause;
}
