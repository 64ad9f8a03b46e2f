import { execFileSync } from 'node:child_process';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const root = fileURLToPath(new URL('../../', import.meta.url));
const npmInstall = ['npm', 'install', '--prefer-offline', '--no-audit', '--no-fund'];

/** The commands that install the package. Only `peers` brings bullmq, so the rest prove it is not needed. */
const INSTALLS = {
  tarball: ({ tarball }) => [...npmInstall, tarball, '@types/node@20'],
  peers: ({ tarball }) => [...npmInstall, tarball, '@types/node@20', 'bullmq@6', 'ioredis@6'],
  bare: ({ tarball }) => [...npmInstall, '--omit=optional', tarball],
  // This one installs the last commit, not the work tree.
  git: () => [...npmInstall, `git+${pathToFileURL(root)}`],
  pnpm: ({ tarball, tools }) => [
    'node',
    join(tools, 'pnpm/bin/pnpm.cjs'),
    'add',
    '--prefer-offline',
    tarball,
  ],
};

/** The environment of a user's shell: `npm run` adds settings that would steer a nested npm to this project. */
export const userEnvironment = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^npm_(package_|lifecycle_|command$|config_local_prefix$)/.test(name),
  ),
);

function execute([command, ...args], cwd) {
  return execFileSync(command, args, { cwd, env: userEnvironment, encoding: 'utf8', stdio: 'pipe' });
}

/** Packs the package into a folder. Returns the tarball's path and the paths inside it. */
export function pack(folder) {
  const [{ filename, files }] = JSON.parse(
    execute(['npm', 'pack', '--json', '--pack-destination', folder], root),
  );
  return { tarball: join(folder, filename), files: files.map(({ path }) => path) };
}

/** Makes `folder` a copy of project/ with the package installed in the way that `kind` names. */
export function install(kind, folder, sources) {
  cpSync(new URL('project', import.meta.url), folder, { recursive: true });
  execute(INSTALLS[kind](sources), folder);
}
