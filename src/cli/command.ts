/** One `--option` of a command. */
export interface Option {
  /** What stands for its value in the help, such as `n`. An option without a value is a switch. */
  value?: string;
  /** One line for the help. */
  help: string;
}

/** What a command was called with. The operands have been counted, and unknown options refused. */
export interface Call {
  operands: string[];
  /** Whether a switch was given. */
  flag(name: string): boolean;
  /** An option's value. */
  text(name: string): string | undefined;
  /** An option's value as a whole number from 1 up. Anything else is a wrong call. */
  count(name: string): number | undefined;
}

/** A subcommand. Its help is made from these fields. */
export interface Command {
  /** One line for the list of commands. */
  summary: string;
  /** `<name>` is required, `[name]` is optional, and `<name...>` is one or more. */
  operands: string[];
  options: Record<string, Option>;
  /** Arguments that follow the command's name. */
  examples: string[];
  /** Does the work. A throw is printed as one line, and the exit status is 1, or 2 for a `WrongCall`. */
  run(call: Call): Promise<void>;
}

/** The command line itself is at fault. */
export class WrongCall extends Error {}

/** The name under which the command is installed. */
export const PROGRAM = 'serialized-element-arrays';

/** The option of every command that reports. */
export const JSON_OPTION: Record<string, Option> = { json: { help: 'Print the report as JSON' } };
