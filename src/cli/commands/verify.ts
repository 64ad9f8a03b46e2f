import { ELEMENTS } from '../../array/access.js';
import { settleAll } from '../../async/settle-all.js';
import { Meter } from '../../compute/progress.js';
import type { Key } from '../../dict/key-tree.js';
import { codeOf, messageOf } from '../../errors/errors.js';
import { type ElementArray, release } from '../../index.js';
import { withoutSecrets } from '../../storage/remote-location.js';
import { eachOf } from '../../store/elements.js';
import { batches, Tensor } from '../../tensor/index.js';
import { type CommonOptions, inParallel, Subcommand, type Work } from '../command.js';
import { AS_STORED, Leaves, openElements, storePath, withOpen } from '../open-store.js';
import { withTensor } from '../open-tensor.js';
import { counted, print, printJson } from '../output.js';

/** An element that can't be read. An array's has an index, and a dictionary's has a key or a list of keys. */
interface Damage {
  index?: number;
  key?: Key | Key[];
  file?: string;
  code: unknown;
  message: string;
}

/** `verify <in>` */
export const verify = new Subcommand(
  'verify <in>',
  'Check every element or array, and list the damaged ones',
  ['data', 'data --json'],
)
  .addOptions('threads', 'json')
  .action(
    inParallel(async ([input], options, work) => {
      const path = await storePath(input);
      if (!path) return verifyFile(input, options, work);
      // An array opens without its index log, and only warns of it.
      let indexDamaged = false;
      process.on('warning', (warning) => {
        indexDamaged ||= codeOf(warning) === 'INDEX_LOG_DAMAGED';
      });
      const opening = openElements(path, { readOnly: true, codec: AS_STORED, pool: work.pool });
      const { checked, damaged } = await withOpen(opening, (array) => findDamage(array, work));
      const ok = damaged.length === 0 && !indexDamaged;
      if (options.json) printJson({ ok, checked, damaged, indexDamaged });
      else if (ok) print([`Checked ${counted(checked, 'element')}: no damage`]);
      else print(damaged.map(({ message }) => message));
      if (ok) return;
      const also = indexDamaged ? ', and in its index' : '';
      throw new Error(`${input} has damage in ${damaged.length} of ${counted(checked, 'element')}${also}.`);
    }),
  );

/** Reads each array of a file or Zarr store to its end, which checks every checksum that its format has. */
async function verifyFile(input: string, { json }: CommonOptions, work: Work): Promise<void> {
  const arrays = await Tensor.list(input, work);
  const damaged: Damage[] = [];
  for (const { key } of arrays) {
    await withTensor(input, { key }, work, (tensor) => readThrough(tensor, work)).catch((error: unknown) => {
      const code = codeOf(error);
      if (code !== 'ERR_CORRUPT') throw error;
      damaged.push({ key, file: Reflect.get(Object(error), 'path'), code, message: messageOf(error) });
    });
  }
  const ok = damaged.length === 0;
  const all = counted(arrays.length, 'array');
  if (json) printJson({ ok, checked: arrays.length, damaged, indexDamaged: false });
  else print(ok ? [`Checked ${all}: no damage`] : damaged.map(({ message }) => message));
  if (!ok) throw new Error(`${withoutSecrets(input)} has damage in ${damaged.length} of ${all}.`);
}

async function readThrough(tensor: Tensor, work: Work): Promise<void> {
  if (tensor.ndim === 0 || tensor.size === 0) await tensor.read(work);
  else if (!/^(complex|datetime|timedelta)/.test(tensor.dtype)) await tensor.sum().read(work);
  // These types have no arithmetic.
  else for await (const block of batches(tensor, { ...work, size: tensor.chunks[0] })) release(block);
}

async function findDamage(
  array: ElementArray<unknown>,
  work: Work,
): Promise<{ checked: number; damaged: Damage[] }> {
  const assigned = array[ELEMENTS].assigned();
  const queue = eachOf(assigned);
  const failures: [index: number, error: unknown][] = [];
  await Meter.over(work, assigned.length, (meter) => {
    const drain = async (): Promise<void> => {
      for (const index of queue) {
        work.signal.throwIfAborted();
        await array.get(index).then(release, (error: unknown) => failures.push([index, error]));
        meter.advance();
      }
    };
    // Twice the threads, so that none waits for this one.
    return settleAll(Array.from({ length: Math.min(2 * work.pool.threads, assigned.length) }, drain));
  });
  const damaged = failures
    // A writer may have deleted an element meanwhile.
    .filter(([, error]) => codeOf(error) !== 'ERR_UNASSIGNED')
    .sort(([a], [b]) => a - b)
    .map(([index, error]): Damage => {
      const keys = array instanceof Leaves && array.paths[index];
      const place = keys ? { key: keys.length === 1 ? keys[0] : keys } : { index };
      const file = array.filename(index) ?? Reflect.get(Object(error), 'path');
      return { ...place, file, code: codeOf(error), message: messageOf(error) };
    });
  return { checked: assigned.length, damaged };
}
