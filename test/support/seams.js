import { kernel, SerializedElementArray, WorkerPool } from 'serialized-element-arrays';
import { fileSystem as mainSeam } from '../../dist/src/storage/file-system.js';
import { fileSystem as workerSeam } from '../../dist/workers/elements/file-system.js';

/**
 * Patches both file-system seams until the test ends, and returns the one-thread pool whose worker is patched.
 * The module exports `intercept(name, call, args, setting)`, which stands in for every call on either thread.
 */
export async function interceptedPool(t, module, setting) {
  const pool = new WorkerPool({ threads: 1 });
  const args = { module: String(module), setting };
  await (
    await SerializedElementArray.generate([1], kernel(import.meta.url, 'patchWorker'), { pool, args })
  ).close();
  const original = { ...mainSeam };
  await patch(
    mainSeam,
    args,
    (call) =>
      async (...given) =>
        call(...given),
  );
  t.after(() => {
    Object.assign(mainSeam, original);
    return pool.close();
  });
  return pool;
}

/** The kernel that patches a worker's seam. */
export function patchWorker(_, { args }) {
  return patch(workerSeam, args, (call) => call);
}

/** Runs a step after a call, which returns a promise on the main thread and a plain value in a worker. */
export function afterCall(result, step) {
  return result instanceof Promise ? result.then(step) : step(result);
}

async function patch(seam, { module, setting }, adapt) {
  const { intercept } = await import(module);
  for (const [name, call] of Object.entries(seam))
    seam[name] = adapt((...args) => intercept(name, call, args, setting));
}
