import { kernel, SerializedElementArray, WorkerPool } from 'serialized-element-arrays';
import { fileSystem } from '../../dist/src/storage/file-system.js';

/**
 * Patches the file-system seam on both threads until the test ends, and returns the one-thread pool whose worker is patched.
 * The module exports `intercept(name, call, args, setting)`, which stands in for every call on either thread.
 */
export async function interceptedPool(t, module, setting) {
  const pool = new WorkerPool({ threads: 1 });
  const args = { module: String(module), setting };
  await (
    await SerializedElementArray.generate([1], kernel(import.meta.url, 'patch'), { pool, args })
  ).close();
  const original = { ...fileSystem };
  await patch(undefined, { args });
  t.after(() => {
    Object.assign(fileSystem, original);
    return pool.close();
  });
  return pool;
}

/** Patches this thread's seam. It is also the kernel that does so in a worker. */
export async function patch(_, { args: { module, setting } }) {
  const { intercept } = await import(module);
  for (const [name, call] of Object.entries(fileSystem))
    fileSystem[name] = async (...given) => intercept(name, call, given, setting);
}
