import { types } from 'node:util';
import { failure, invalid } from '../errors/errors.js';
import type { Code } from '../messages/job.js';
import type { Shape } from '../shapes/shape.js';
import type { Source } from '../store/elements.js';
import { checkValue } from '../values/check-value.js';
import { decodeCopy } from '../values/codec.js';
import { moduleUrl } from '../values/load-module.js';
import { pack } from '../values/packed.js';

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
 * Names a kernel that lives in a module, so that it can use imports. Only the workers load the module, each once.
 * Copy what it wants to keep between calls, and return a copy of a constant if a later stage changes its input.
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
 * A kernel with its arguments and inputs, as the main thread knows it.
 * @internal
 */
export interface KernelCall {
  code: Code;
  args: unknown;
  /** The Buffers within `args`. */
  buffers: Uint8Array[];
  inputs: Record<string, { source: Source; shape: Shape }>;
}

/**
 * Checks a user's kernel, and captures its arguments as they are now.
 * @internal
 */
export function userCall(kernel: unknown, args: unknown, inputs: KernelCall['inputs']): KernelCall {
  const code = codeOfKernel(kernel);
  const { copy, buffers } = cloneForWorkers(args, 'args');
  return { code, args: copy, buffers, inputs };
}

/**
 * A kernel that this package ships, by its path in workers/. Its `args` are not copied, and its errors keep their code.
 * @internal
 */
export function builtinCall(
  builtin: string,
  exportName: string,
  args?: unknown,
  inputs: KernelCall['inputs'] = {},
): KernelCall {
  return { code: { builtin, exportName }, args, buffers: [], inputs };
}

function codeOfKernel(given: unknown): Code {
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

/**
 * Checks and copies a value that goes to every worker. Shared memory in it stays shared.
 * @param root What to call it in a message.
 * @returns The copy, and the Buffers within it, which a structured clone makes plain Uint8Arrays.
 * @internal
 */
export function cloneForWorkers<T>(value: T, root: string): { copy: T; buffers: Uint8Array[] } {
  const binaries = checkValue(value, root, true);
  const memory = [...new Set(binaries.map((item) => (ArrayBuffer.isView(item) ? item.buffer : item)))];
  // A structured clone copies the whole buffer behind a view, now and again for each worker.
  if (bytesIn(memory) > 2 * bytesIn(binaries) && !memory.some(types.isSharedArrayBuffer)) {
    const copy = decodeCopy(pack(value)) as T;
    return { copy, buffers: checkValue(copy, root).filter(Buffer.isBuffer) };
  }
  return structuredClone({ copy: value, buffers: binaries.filter(Buffer.isBuffer) });
}

function bytesIn(items: readonly { byteLength: number }[]): number {
  return items.reduce((sum, { byteLength }) => sum + byteLength, 0);
}
