import { type Command, PROGRAM } from './command.js';
import { columns } from './output.js';

const HELP: [string, string] = ['-h, --help', 'Show this help'];

/** The help for the whole program. */
export function overview(commands: Record<string, Command>): string[] {
  const entries = Object.entries(commands);
  return [
    `Usage: ${PROGRAM} <command> [options]`,
    '',
    'Commands:',
    ...columns(
      entries.map(([name, { operands, summary }]) => [[name, ...operands].join(' '), summary]),
      '  ',
    ),
    '',
    'Options:',
    ...columns(
      [
        [HELP[0], "Show this help, or a command's"],
        ['-v, --version', 'Show the version'],
      ],
      '  ',
    ),
    '',
    'Examples:',
    ...entries.map(([name, { examples }]) => exampleLine(name, examples[0])),
    '',
    'Exit status: 0 on success, 1 on a failure or on damage, 2 on a wrong call.',
  ];
}

/** The help for one command. */
export function commandHelp(name: string, { summary, operands, options, examples }: Command): string[] {
  const rows = Object.entries(options).map(([option, { value, help }]): [string, string] => [
    value ? `--${option} <${value}>` : `--${option}`,
    help,
  ]);
  return [
    `Usage: ${[PROGRAM, name, ...operands].join(' ')} [options]`,
    '',
    `${summary}.`,
    '',
    'Options:',
    ...columns([...rows, HELP], '  '),
    '',
    'Examples:',
    ...examples.map((example) => exampleLine(name, example)),
  ];
}

function exampleLine(name: string, example: string): string {
  return `  ${PROGRAM} ${name} ${example}`.trimEnd();
}
