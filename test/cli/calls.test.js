import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { WrongCall } from '../../dist/src/cli/command.js';
import { COMMANDS } from '../../dist/src/cli/commands/table.js';
import { commandHelp } from '../../dist/src/cli/help.js';
import { parseCall } from '../../dist/src/cli/parse-call.js';
import { assertFails, outputOf } from '../support/command.js';

test('--help lists every command with an example, and --version is the package version', async () => {
  const [help, version] = await Promise.all([outputOf('.', '--help'), outputOf('.', '--version')]);
  for (const name of Object.keys(COMMANDS))
    assert.match(help, new RegExp(`^  serialized-element-arrays ${name}`, 'm'));
  assert.equal(
    version.trim(),
    JSON.parse(readFileSync(new URL('../../package.json', import.meta.url))).version,
  );
});

test("each command's help names its options, and its examples are right calls", () => {
  for (const [name, command] of Object.entries(COMMANDS)) {
    const help = commandHelp(name, command).join('\n');
    for (const option of Object.keys(command.options)) assert.ok(help.includes(`  --${option}`));
    for (const example of command.examples) assert.ok(parseCall(command, example.match(/'.*?'|\S+/g) ?? []));
    assert.equal(parseCall(command, ['--wrong', '-h']), undefined);
  }
});

test('a wrong call exits with 2 and one line of text', () =>
  Promise.all([
    assertFails('.', 'constructor\x1b[2J', 2, /no command 'constructor\\x1B\[2J'.*--help/),
    assertFails('.', 'stats absent --threads 0', 2, /--threads must be.*stats --help/),
  ]));

test('each kind of wrong call is named', () => {
  const cases = [
    [['a'], /Missing <module> <out>/],
    [['a', 'b', 'c', 'd'], /Unexpected argument 'd'/],
    [['a', 'b', ''], /empty/],
    [['a', 'b', 'c', '--toString'], /no option '--toString'/],
    [['a', 'b', 'c', '--force=no'], /--force takes no value/],
    [['a', 'b', 'c', '--export', '--resume'], /--export needs a value/],
  ];
  for (const [args, message] of cases) {
    assert.throws(
      () => parseCall(COMMANDS.map, args),
      (error) => error instanceof WrongCall && message.test(error.message),
    );
  }
  assert.deepEqual(parseCall(COMMANDS.info, ['--', '--json']).operands, ['--json']);
});
