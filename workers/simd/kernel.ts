import { assemble, type Import, type Type, type Value } from './assembler.js';
import { type Memory, threadMemory } from './memory.js';

declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: { run: Run } };
};

type Run = (...parameters: (number | bigint)[]) => number | undefined;

/** A compiled function, which is not tied to a memory. */
interface Compiled {
  module: object;
  imports: Import[];
  instances: WeakMap<Memory, Run>;
}

const MOST_CACHED = 512;

/** The oldest comes first, and makes room for a new one. */
const cache = new Map<string, Compiled>();

/**
 * A generated function on this thread's memory, for use until the caller next awaits.
 *
 * @param key - Tells it from every other. `write` is called only for a key that is not in the cache.
 * @param parameters - Their types, or how many there are if all are i32.
 */
export function kernel(
  key: string,
  parameters: Type[] | number,
  write: (...parameters: Value[]) => unknown,
): Run {
  const memory = threadMemory();
  let compiled = cache.get(key);
  if (!compiled) {
    const types = typeof parameters === 'number' ? Array(parameters).fill('i32') : parameters;
    const { bytes, imports } = assemble(types, write);
    compiled = { module: new WebAssembly.Module(bytes), imports, instances: new WeakMap() };
    if (cache.size === MOST_CACHED) cache.delete(cache.keys().next().value ?? '');
    cache.set(key, compiled);
  }
  let run = compiled.instances.get(memory);
  if (!run) {
    run = new WebAssembly.Instance(compiled.module, { js: { ...compiled.imports, memory } }).exports.run;
    compiled.instances.set(memory, run);
  }
  return run;
}
