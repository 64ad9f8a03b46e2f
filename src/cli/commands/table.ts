import type { Command } from '../command.js';
import { clean } from './clean.js';

/** Every command by name, in the order of the help. */
export const COMMANDS: Record<string, Command> = {
  clean,
};
