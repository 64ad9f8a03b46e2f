// Runs the *.check.js files here, or those named. Each starts and stops Redis servers of its own.
import { spawnSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { hasRedisServer, installLowestPeers } from '../support/cluster.js';

if (!hasRedisServer()) {
  console.error('The cluster tests need redis-server on the path. On Debian: apt-get install redis-server');
  process.exit(1);
}
installLowestPeers();
const pathOf = (name) => fileURLToPath(new URL(name, import.meta.url));
const all = readdirSync(pathOf('.')).filter((name) => name.endsWith('.check.js'));
const files = process.argv.length > 2 ? process.argv.slice(2) : all.map(pathOf);
const { status } = spawnSync(process.execPath, [pathOf('../../.ci/test.js'), ...files], { stdio: 'inherit' });
process.exit(status ?? 1);
