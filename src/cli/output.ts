import { printable } from '../errors/errors.js';
import type { TensorBlock } from '../tensor/index.js';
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

/** A block as nested lists, for JSON. A complex number is a pair, and an integer past 2⁵³ is a string. */
export function listsOf({ dtype, shape, data }: TensorBlock): unknown {
  const lengths = dtype.startsWith('complex') ? [...shape, 2] : shape;
  let next = 0;
  const nest = (axis: number): unknown => {
    if (axis < lengths.length) return Array.from({ length: lengths[axis] }, () => nest(axis + 1));
    const value = data[next++];
    if (dtype === 'bool') return value !== 0;
    return typeof value === 'bigint' && !Number.isSafeInteger(Number(value)) ? String(value) : Number(value);
  };
  return nest(0);
}

/** Prints one line on standard error. */
export function complain(message: string): void {
  // A URL that was typed in the wrong place may hold a password or a signature.
  const line = message
    .replace(/\s*\n\s*/g, ' ')
    .replace(/(rediss?:\/\/).*@/gi, '$1***@')
    .replace(/((?:https?|s3):\/+)[^\s/]*@/gi, '$1***@')
    .replace(/(https?:\/[^\s?]*\?)[^\s']+/gi, '$1***');
  process.stderr.write(`${COMMAND_NAME}: ${printable(line)}\n`);
}

/** A count with its noun. */
export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`;
}

/** Lines of aligned columns. */
export function columns(rows: string[][]): string[] {
  const cells = rows.map((row) => row.map(printable));
  const widths = cells[0]
    .slice(0, -1)
    .map((_, n) => cells.reduce((width, row) => Math.max(width, row[n].length), 0));
  return cells.map((row) => row.map((cell, n) => cell.padEnd(widths[n] ?? 0)).join('  '));
}
