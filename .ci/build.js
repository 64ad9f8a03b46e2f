// Brings a checkout to a built state: installs the dependencies if they are missing, then compiles if
// a source is newer than the last build.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, rmSync, statSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { writeCommonJsEntries } from './commonjs-entries.js';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const compiler = 'node_modules/typescript/bin/tsc';
const stamp = 'dist/.built';

function run(command, args, options) {
  // Standard output belongs to the caller: `npm pack --json` runs this script too.
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

function listing(folder) {
  return [folder, ...readdirSync(folder, { recursive: true }).map((name) => join(folder, name))];
}

function lastChange() {
  const settings = ['package.json', 'tsconfig.json', '.ci/commonjs-entries.js'];
  return Math.max(...[...listing('src'), ...listing('workers'), ...settings].map((p) => statSync(p).mtimeMs));
}

/** The compiler leaves the output of a deleted source behind, and it would be published. */
function hasOrphans() {
  const sourceOf = (output) => output.slice('dist/'.length).replace(/\.js$/, '.ts');
  return listing('dist').some((output) => output.endsWith('.js') && !existsSync(sourceOf(output)));
}

if (!existsSync(compiler)) {
  // The flags undo settings that the npm command which started this script would pass on.
  const flags = '--include=dev --ignore-scripts --dry-run=false --global=false --prefer-offline --no-audit';
  run(`npm ci ${flags}`, [], { shell: true });
}
if (!existsSync(stamp) || statSync(stamp).mtimeMs < lastChange()) {
  const started = new Date();
  rmSync(existsSync('dist') && hasOrphans() ? 'dist' : stamp, { recursive: true, force: true });
  run(process.execPath, [compiler, '--incremental', '--tsBuildInfoFile', 'dist/.tsbuildinfo']);
  writeCommonJsEntries();
  writeFileSync(stamp, '');
  utimesSync(stamp, started, started);
}
