#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { codeOf, messageOf, show } from '../errors/errors.js';
import { workerUrl } from '../messages/worker-url.js';
import { PROGRAM, WrongCall } from './command.js';
import { COMMANDS } from './commands/table.js';
import { commandHelp, overview } from './help.js';
import { Interrupted } from './long-call.js';
import { complain, print } from './output.js';
import { parseCall } from './parse-call.js';

async function main([name, ...args]: string[]): Promise<void> {
  if (name === undefined) throw new WrongCall('Give a command.');
  if (name === '--help' || name === '-h' || name === 'help') {
    return args.length > 0 && name === 'help' ? main([args[0], '--help']) : print(overview(COMMANDS));
  }
  if (name === '--version' || name === '-v') {
    return print([JSON.parse(readFileSync(workerUrl('../../package.json'), 'utf8')).version]);
  }
  if (!Object.hasOwn(COMMANDS, name)) throw new WrongCall(`There is no command ${show(name)}.`);
  const call = parseCall(COMMANDS[name], args);
  if (call) await COMMANDS[name].run(call);
  else print(commandHelp(name, COMMANDS[name]));
}

function fail(error: unknown): void {
  const [, , name] = process.argv;
  const help = Object.hasOwn(COMMANDS, name) ? `${name} --help` : '--help';
  const isWrongCall = error instanceof WrongCall;
  complain(isWrongCall ? `${error.message} See '${PROGRAM} ${help}'.` : messageOf(error));
  process.exitCode = isWrongCall ? 2 : 1;
  // A shell stops a script or a loop only if the command died of the signal.
  if (error instanceof Interrupted) process.kill(process.pid, error.signal);
}

// A reader that has seen enough, such as `head`, is no failure.
process.stdout.on('error', (error) => codeOf(error) === 'EPIPE' || fail(error));
process.stderr.on('error', () => {});
if (process.listenerCount('warning') > 0) {
  process.removeAllListeners('warning').on('warning', ({ message }) => complain(`Warning: ${message}`));
}
main(process.argv.slice(2)).catch(fail);
