import { parseArgs } from 'node:util';
import { show } from '../errors/errors.js';
import { type Call, type Command, WrongCall } from './command.js';

/** Checks a command's arguments against its description. Undefined if they ask for help. */
export function parseCall(command: Command, args: string[]): Call | undefined {
  const options = Object.fromEntries(
    Object.entries(command.options).map(
      ([name, { value }]) => [name, { type: value ? 'string' : 'boolean' }] as const,
    ),
  );
  // The messages of strict mode run over several lines, so the checks are made here.
  const { positionals, tokens } = parseArgs({ args, options, strict: false, tokens: true });
  const given = tokens.filter((token) => token.kind === 'option');
  if (given.some(({ rawName }) => rawName === '--help' || rawName === '-h')) return undefined;

  const values = new Map<string, string | undefined>();
  for (const { name, rawName, value, inlineValue } of given) {
    if (!Object.hasOwn(options, name)) throw new WrongCall(`There is no option ${show(rawName)}.`);
    if (options[name].type === 'boolean') {
      if (value !== undefined) throw new WrongCall(`${rawName} takes no value.`);
    } else if (!value || (!inlineValue && value.startsWith('--'))) {
      throw new WrongCall(`${rawName} needs a value.`);
    }
    values.set(name, value);
  }
  checkOperands(command.operands, positionals);
  return {
    operands: positionals,
    flag: (name) => values.has(name),
    text: (name) => values.get(name),
    count(name) {
      const text = values.get(name);
      if (text === undefined) return undefined;
      if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
      throw new WrongCall(`--${name} must be a whole number from 1 up, but it is ${show(text)}.`);
    },
  };
}

function checkOperands(wanted: string[], given: string[]): void {
  const missing = wanted.filter((operand) => operand.startsWith('<')).slice(given.length);
  if (missing.length > 0) throw new WrongCall(`Missing ${missing.join(' ')}.`);
  if (given.length > wanted.length && !wanted.some((operand) => operand.includes('...'))) {
    throw new WrongCall(`Unexpected argument ${show(given[wanted.length])}.`);
  }
  if (given.includes('')) throw new WrongCall('An argument is empty.');
}
