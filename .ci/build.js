// Brings a checkout to a built state: installs the dependencies if they are missing, then compiles if
// a source is newer than the last build.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const compiler = 'node_modules/typescript/bin/tsc';
const stamp = 'dist/.built';

function run(command, args, options) {
  // Standard output belongs to the caller: `npm pack --json` runs this script too.
  const { status } = spawnSync(command, args, { stdio: ['ignore', 2, 2], ...options });
  if (status !== 0) process.exit(status ?? 1);
}

function lastChange() {
  const sources = ['src', 'workers'].flatMap((folder) => [
    folder,
    ...readdirSync(folder, { recursive: true }).map((name) => join(folder, name)),
  ]);
  return Math.max(...[...sources, 'tsconfig.json'].map((path) => statSync(path).mtimeMs));
}

if (!existsSync(compiler)) run('npm ci --include=dev --ignore-scripts --dry-run=false', [], { shell: true });
if (!existsSync(stamp) || statSync(stamp).mtimeMs < lastChange()) {
  rmSync('dist', { recursive: true, force: true });
  run(process.execPath, [compiler]);
  writeFileSync(stamp, '');
}
