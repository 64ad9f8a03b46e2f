// Runs every *.test.js under test/, or under the paths given; with --slow, every *.slow.js in their place.
// Node 20's runner has no glob patterns.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';

const { values, positionals } = parseArgs({ options: { slow: { type: 'boolean' } }, allowPositionals: true });
const roots = positionals.length > 0 ? positionals : ['test'];
const files = roots.flatMap((root) =>
  statSync(root).isFile()
    ? [root]
    : readdirSync(root, { recursive: true })
        .filter((name) => name.endsWith(values.slow ? '.slow.js' : '.test.js'))
        .map((name) => join(root, name)),
);

// The tests get a temporary folder of their own, so a store that one of them leaks is seen.
const scratch = mkdtempSync(join(tmpdir(), 'tests-'));
// No test uses TLS, and reading these certificates doubles the start-up of each of the tests' many processes.
const { NODE_EXTRA_CA_CERTS: _, ...env } = process.env;
// More files than cores, since most spend part of their time waiting for a process or a timer.
const concurrency = availableParallelism() + 3;
const { status } = spawnSync(
  process.execPath,
  ['--test', '--test-reporter=spec', `--test-concurrency=${concurrency}`, ...files],
  { stdio: 'inherit', env: { ...env, TMPDIR: scratch, TEMP: scratch, TSX_DISABLE_CACHE: '1' } },
);
const leaked = readdirSync(scratch).filter((name) => !/^(tsx-|node-compile-cache)/.test(name));
rmSync(scratch, { recursive: true, force: true });
if (leaked.length > 0) console.error(`The tests left files behind: ${leaked.join(', ')}`);
process.exit(leaked.length > 0 ? 1 : (status ?? 1));
