import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { WrongCall } from '../../dist/src/cli/command.js';
import { COMMANDS, commandLine } from '../../dist/src/cli/commands/index.js';
import { assertFails, outputOf } from '../support/command.js';

/** The operands that a call's action would get. In this process, no command does its work. */
function parse(...args) {
  let operands;
  for (const command of COMMANDS)
    command.action((given) => {
      operands = given;
    });
  commandLine.parse(args, { from: 'user' });
  return operands;
}

test('--help lists every command with an example, and --version is the package version', async () => {
  const [help, version] = await Promise.all([outputOf('.', '--help'), outputOf('.', '--version')]);
  for (const command of COMMANDS)
    assert.match(help, new RegExp(`^  serialized-element-arrays ${command.name()}`, 'm'));
  assert.equal(
    version.trim(),
    JSON.parse(readFileSync(new URL('../../package.json', import.meta.url))).version,
  );
});

test("each command's help names its options, and its examples are right calls", () => {
  for (const command of COMMANDS) {
    let help = '';
    command.configureOutput({
      writeOut: (text) => {
        help += text;
      },
    });
    assert.throws(() => parse(command.name(), '--wrong', '-h'), { exitCode: 0 });
    for (const { flags } of command.options) assert.ok(help.includes(`  ${flags}`));
    for (const example of command.examples) {
      assert.ok(help.includes(example));
      const words = example.match(/'.*?'|\S+/g).map((word) => word.replace(/^'|'$/g, ''));
      assert.ok(parse(...words.slice(1)));
    }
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
      () => parse('map', ...args),
      (error) => error instanceof WrongCall && message.test(error.message),
    );
  }
  assert.deepEqual(parse('info', '--', '--json'), ['--json']);
});
