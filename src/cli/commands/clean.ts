import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { findAbandoned, removeIfAbandoned } from '../../folder/sweep.js';
import { type Command, JSON_OPTION } from '../command.js';
import { print, printJson } from '../output.js';

/** `clean [folder]` */
export const clean: Command = {
  summary: 'Remove the temporary stores of dead processes',
  operands: ['[folder]'],
  options: { 'dry-run': { help: 'List the stores, and remove nothing' }, ...JSON_OPTION },
  examples: ['--dry-run', '/mnt/scratch'],
  async run(call) {
    const folder = resolve(call.operands[0] ?? tmpdir());
    const dryRun = call.flag('dry-run');
    const stores = (await findAbandoned(folder)).sort();
    if (!dryRun) for (const store of stores) await removeIfAbandoned(store);
    if (call.flag('json')) printJson({ folder, dryRun, stores });
    else if (stores.length === 0) print([`No dead process has left a temporary store in ${folder}`]);
    else print(stores.map((store) => `${dryRun ? 'Would remove' : 'Removed'} ${store}`));
  },
};
