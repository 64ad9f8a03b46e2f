// Installs what only the checks need, other Node versions included, in the user's cache folder.
// `node .ci/tools.js 22` prints the folder that holds Node 22, to put first on the PATH.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const cache = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'serialized-element-arrays');

/** Installs npm packages in a folder of this name, unless they are there. Returns its node_modules. */
export function installTools(name, dependencies) {
  const folder = join(cache, name);
  const stamp = join(folder, 'installed.json');
  const wanted = JSON.stringify({ private: true, dependencies });
  if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== wanted) {
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, 'package.json'), wanted);
    const args = ['install', '--prefix', folder, '--no-audit', '--no-fund', '--loglevel=error'];
    execFileSync('npm', args, { cwd: folder, stdio: ['ignore', 2, 2] });
    writeFileSync(stamp, wanted);
  }
  return join(folder, 'node_modules');
}

/** The folder that holds a `node` of this major version. */
export function nodeFolder(major) {
  if (process.versions.node.startsWith(`${major}.`)) return dirname(process.execPath);
  return join(installTools(`node-${major}`, { node: major }), 'node', 'bin');
}

if (process.argv[1] === fileURLToPath(import.meta.url)) console.log(nodeFolder(process.argv[2]));
