import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { unlockFolder } from '../../folder/lock.js';
import { readManifest } from '../../folder/manifest.js';
import { findAbandoned, removeIfAbandoned } from '../../folder/sweep.js';
import { type CommonOptions, Subcommand } from '../command.js';
import { print, printJson } from '../output.js';

/** `clean [folder]` */
export const clean = new Subcommand('clean [folder]', 'Remove the temporary stores of dead processes', [
  '--dry-run',
  '/mnt/scratch',
])
  .option('--dry-run', 'List the stores, and remove nothing')
  .addOptions('json')
  .action(async ([given = tmpdir()]: string[], options: CommonOptions & { dryRun?: boolean }) => {
    const folder = resolve(given);
    const { dryRun = false } = options;
    const stores = (await findAbandoned(folder)).sort();
    if (!dryRun) for (const store of stores) await removeIfAbandoned(store);
    if (options.json) printJson({ folder, dryRun, stores });
    else if (stores.length === 0) print([`No dead process has left a temporary store in ${folder}`]);
    else print(stores.map((store) => `${dryRun ? 'Would remove' : 'Removed'} ${store}`));
  });

/** `unlock <store>` */
export const unlock = new Subcommand(
  'unlock <store>',
  'Remove the lock of a writer that has died on another host',
  ['/shared/data'],
)
  .addOptions('json')
  .action(async ([given]: string[], options: CommonOptions) => {
    const store = resolve(given);
    const owners = await unlockFolder(store);
    // A mistyped folder must not pass for a store that is not locked.
    if (owners.length === 0) await readManifest(store);
    if (options.json) printJson({ store, owners });
    else if (owners.length === 0) print([`${given} is not locked`]);
    else print(owners.map(({ pid, host }) => `Removed the lock of process ${pid} on ${host}`));
  });
