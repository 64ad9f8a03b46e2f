// Installs the packed package outside the project and uses it in every way that consumers.js lists.
// Usage: npm run test:consumers -- [--node 20,22] [part of a consumer's name ...]
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { text } from 'node:stream/consumers';
import { after, test } from 'node:test';
import { parseArgs } from 'node:util';
import { installTools, nodeFolder } from '../../.ci/tools.js';
import { CONSUMERS, TOOLS } from './consumers.js';
import { install, pack, userEnvironment } from './installs.js';

const BOTH_KERNELS = /^2,4,6 1,4,9$/m;
const HANG_MS = 120_000;

const { values, positionals: filters } = parseArgs({
  options: { node: { type: 'string', default: '20,22,24,26' } },
  allowPositionals: true,
});
const versions = values.node.split(',');
const selected = Object.entries(CONSUMERS).filter(
  ([name]) => filters.length === 0 || filters.some((part) => name.toLowerCase().includes(part.toLowerCase())),
);
assert(selected.length > 0, `No consumer matches. They are:\n${Object.keys(CONSUMERS).join('\n')}`);

const tools = installTools('consumer-tools', TOOLS);
const scratch = mkdtempSync(join(tmpdir(), 'consumers-'));
after(() => rmSync(scratch, { recursive: true, force: true }));
const { tarball, files } = pack(scratch);

async function shell(command, cwd, env) {
  const options = { cwd, env: { ...userEnvironment, ...env }, stdio: ['ignore', 'pipe', 'ignore'] };
  const child = spawn('bash', ['-c', `exec 2>&1; ${command}`], { ...options, detached: true });
  const deadline = setTimeout(() => process.kill(-child.pid, 'SIGKILL'), HANG_MS);
  const [output, [status, signal]] = await Promise.all([text(child.stdout), once(child, 'close')]);
  clearTimeout(deadline);
  assert.equal(signal, null, `It hung or was killed:\n${output}`);
  return { status, output };
}

async function check({ run, prints = BOTH_KERNELS, fails = false, install: kind = 'tarball' }, version) {
  const project = join(scratch, kind);
  if (!existsSync(project)) install(kind, project, { tarball, tools });
  rmSync(join(project, 'out'), { recursive: true, force: true });
  const temporary = mkdtempSync(join(scratch, 'tmp-'));
  const PATH = nodeFolder(version) + delimiter + process.env.PATH;
  const { status, output } = await shell(run, project, {
    PATH,
    TOOLS: tools,
    TMPDIR: temporary,
    NO_COLOR: '1',
  });
  assert.equal(status !== 0, fails, `It exited with ${status}:\n${output}`);
  assert.match(output, prints);
  const stores = readdirSync(temporary, { recursive: true }).filter((name) => name.endsWith('store.json'));
  assert.deepEqual(stores, [], 'Temporary stores go when the program ends');
}

test('the tarball holds only the compiled library, its declarations, the README and the licence', () => {
  const needed = /^(README\.md|LICENSE|package\.json|dist\/src\/.*\.(c?js|d\.c?ts)|dist\/workers\/.*\.c?js)$/;
  assert.deepEqual(
    files.filter((path) => !needed.test(path)),
    [],
  );
});

for (const [name, consumer] of selected) {
  const { nodes = versions } = consumer;
  for (const version of nodes === 'once' ? versions.slice(0, 1) : versions.filter((v) => nodes.includes(v))) {
    test(`${name}, on Node ${version}`, () => check(consumer, version));
  }
}
