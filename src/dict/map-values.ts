import type { OutputOptions } from '../array/options.js';
import { Gate } from '../async/gate.js';
import { settleAll } from '../async/settle-all.js';
import { Job } from '../compute/job.js';
import { type KernelCall, withStage } from '../compute/recipe.js';
import { writeResults } from '../compute/results.js';
import { engineOf } from '../pool/worker-pool.js';
import { createStore } from '../store/life-cycle.js';
import { FrozenValues } from './frozen-values.js';
import { KeyList } from './key-list.js';
import { type Branch, collectSlots, type Key } from './key-tree.js';
import { KeyedStore, namedByKey } from './keyed-store.js';

/** Runs a kernel on each top-level value, into `into` or a new dictionary of the same layout. */
export function mapValues(
  source: KeyedStore,
  call: KernelCall,
  into: KeyedStore | undefined,
  options: OutputOptions<unknown>,
): Promise<KeyedStore> {
  const arrays = [source.store, into?.store, ...Object.values(call.inputs).map((input) => input.source)];
  const gates = arrays.flatMap((array) => array?.gates ?? []);
  if (options.pool !== undefined) gates.push(engineOf(options.pool).gate);
  return Gate.guardSteps(gates, (entered) =>
    source.keys.inTurn(undefined, (root) => mapTree(source, root, call, into, { ...options, ...entered })),
  );
}

async function mapTree(
  source: KeyedStore,
  root: Branch,
  call: KernelCall,
  into: KeyedStore | undefined,
  options: OutputOptions<unknown>,
): Promise<KeyedStore> {
  const keys = [...root.children.keys()];
  // Others may change an existing dictionary meanwhile, so its values are set one by one, as a user's are.
  const frozen = source.isNested || into ? new FrozenValues(source, root) : undefined;
  const list = frozen ?? new KeyList(source, keys, collectSlots(root));
  const recipe = withStage({ shape: [keys.length], sources: [list], stages: [], keys }, 'map', call);
  const target = into && new KeyList(into, keys);
  try {
    return await Job.run(recipe, { into: target }, options, async (job) => {
      if (target) return writeResults(job, target, options.resume).then(() => into);
      const contents = { kind: 'dict', layout: source.isNested ? 'nested' : 'shallow' } as const;
      return createStore(contents, options, job.origin, (store, log) =>
        fill(new KeyedStore(store, log, options.convert), keys, job),
      );
    });
  } catch (error) {
    const key = keys[Reflect.get(Object(error), 'index')];
    throw key === undefined || 'key' in Object(error) ? error : namedByKey(error, [key]);
  } finally {
    await frozen?.release();
  }
}

async function fill(result: KeyedStore, keys: Key[], job: Job): Promise<KeyedStore> {
  if (result.isNested) {
    await writeResults(job, new KeyList(result, keys));
    return result;
  }
  const first = result.keys.allocate(keys.length);
  const slots = keys.map((_, index) => first + index);
  await writeResults(job, new KeyList(result, keys, slots), false, async (indices) => {
    await settleAll(indices.map((index) => result.commit({ path: [keys[index]], node: slots[index] })));
  });
  return result;
}
