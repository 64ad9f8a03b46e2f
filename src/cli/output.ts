import { printable } from '../errors/errors.js';
import { COMMAND_NAME } from './command.js';

/** Prints lines on standard output, as text that a terminal shows and does not obey. */
export function print(lines: string[]): void {
  process.stdout.write(lines.map((line) => `${printable(line)}\n`).join(''));
}

/** Prints a report as JSON, with infinities and NaN as strings. Escaping a character inside a string leaves its value the same. */
export function printJson(report: object): void {
  const spell = (_: string, value: unknown): unknown =>
    typeof value === 'number' && !Number.isFinite(value) ? String(value) : value;
  print(JSON.stringify(report, spell, 2).split('\n'));
}

/** Prints one line on standard error. */
export function complain(message: string): void {
  // A Redis URL that was typed in the wrong place may hold a password.
  const line = message.replace(/\s*\n\s*/g, ' ').replace(/(rediss?:\/\/).*@/gi, '$1***@');
  process.stderr.write(`${COMMAND_NAME}: ${printable(line)}\n`);
}

/** A count with its noun. */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Lines of two aligned columns. */
export function columns(rows: [string, string][]): string[] {
  const width = Math.max(...rows.map(([name]) => name.length));
  return rows.map(([name, text]) => `${name.padEnd(width)}  ${text}`);
}
