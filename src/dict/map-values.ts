import type { OutputOptions } from '../array/options.js';
import { captureOutput } from '../array/output.js';
import { settleAll } from '../async/settle-all.js';
import type { Computation } from '../compute/computation.js';
import { Job } from '../compute/job.js';
import { createStore } from '../store/life-cycle.js';
import { KeyList, Keys } from './key-list.js';
import { KeyedStore } from './keyed-store.js';

/** A computation whose first source is a dictionary. */
export interface KeyedComputation extends Computation {
  listed: Keys;
}

/** Readies a computation for one run over a dictionary's top-level values, as they are in that run's turn. */
export function overValues(keyed: KeyedStore, computation: Computation): KeyedComputation {
  const listed = new Keys(() => keyed.journal.root.children.keys());
  return {
    ...computation,
    sources: computation.sources.with(0, new KeyList(keyed, listed)),
    keys: listed.list,
    listed,
  };
}

/** Runs such a computation into `into`, or into a new dictionary of the same layout. */
export function mapValues(
  computation: KeyedComputation,
  isNested: boolean,
  into: KeyedStore | undefined,
  given: OutputOptions<unknown>,
): Promise<KeyedStore> {
  const options = captureOutput(given);
  const { listed } = computation;
  if (into) {
    const target = new KeyList(into, listed);
    return Job.run(computation, { into: target }, options, (job) =>
      job.writeTo(target, options.resume).then(() => into),
    );
  }
  const contents = { kind: 'dict', layout: isNested ? 'nested' : 'shallow' } as const;
  return Job.run(computation, {}, options, (job) =>
    createStore(contents, options, job.origin, async (store, log) => {
      const result = new KeyedStore(store, log, options.convert);
      if (isNested) return job.writeTo(new KeyList(result, listed)).then(() => result);
      // Workers write the files, and each key is committed when its file is there.
      const keys = listed.list();
      const first = result.journal.allocate(keys.length);
      await job.writeTo(new KeyList(result, listed, first), false, (indices) =>
        settleAll(indices.map((index) => result.commit({ path: [keys[index]], node: first + index }))),
      );
      return result;
    }),
  );
}
