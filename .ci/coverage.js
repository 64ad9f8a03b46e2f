// Runs the tests under c8, which sees worker threads and child processes too. Arguments are test paths.
// Without any, the cluster tests run too, and need redis-server.
import { spawnSync } from 'node:child_process';
import { readdirSync, rmSync } from 'node:fs';
import { installLowestPeers } from '../test/support/cluster.js';

const node = (...args) => spawnSync(process.execPath, args, { stdio: 'inherit' }).status ?? 1;

const checks = readdirSync('test/bullmq').filter((name) => name.endsWith('.check.js'));
const paths =
  process.argv.length > 2 ? process.argv.slice(2) : ['test', ...checks.map((name) => `test/bullmq/${name}`)];
if (process.argv.length === 2) installLowestPeers();

// The report needs source maps and the package must not have them, so the next build starts afresh.
for (const record of ['dist/.built', 'dist/.tsbuildinfo']) rmSync(record, { force: true });
process.exitCode =
  node('node_modules/typescript/bin/tsc', '--inlineSourceMap') ||
  node(
    'node_modules/c8/bin/c8.js',
    ...['--all', '--src=dist', '--include=dist/**/*.js', '--merge-async'],
    ...['--reporter=text', '--reporter=html', '--reports-dir=.output/coverage'],
    ...[process.execPath, '.ci/test.js', ...paths],
  );
