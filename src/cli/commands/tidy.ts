import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { findAbandoned, removeIfAbandoned } from '../../folder/sweep.js';
import { type CommonOptions, OPTIONS, Subcommand } from '../command.js';
import { print, printJson } from '../output.js';

/** `clean [folder]` */
export const clean = new Subcommand('clean [folder]', 'Remove the temporary stores of dead processes', [
  '--dry-run',
  '/mnt/scratch',
])
  .option('--dry-run', 'List the stores, and remove nothing')
  .addOption(OPTIONS.json)
  .action(async ([given = tmpdir()]: string[], options: CommonOptions & { dryRun?: boolean }) => {
    const folder = resolve(given);
    const { dryRun = false } = options;
    const stores = (await findAbandoned(folder)).sort();
    if (!dryRun) for (const store of stores) await removeIfAbandoned(store);
    if (options.json) printJson({ folder, dryRun, stores });
    else if (stores.length === 0) print([`No dead process has left a temporary store in ${folder}`]);
    else print(stores.map((store) => `${dryRun ? 'Would remove' : 'Removed'} ${store}`));
  });
