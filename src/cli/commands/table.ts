import type { Command } from '../command.js';
import { clean } from './clean.js';
import { exportCommand } from './export.js';
import { importCommand } from './import.js';
import { info } from './info.js';
import { map } from './map.js';
import { stats } from './stats.js';
import { verify } from './verify.js';
import { worker } from './worker.js';

/** Every command by name, in the order of the help. */
export const COMMANDS: Record<string, Command> = {
  import: importCommand,
  export: exportCommand,
  info,
  stats,
  map,
  verify,
  clean,
  worker,
};
