import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { installTools } from '../../.ci/tools.js';

/** The built command line. */
export const COMMAND = fileURLToPath(new URL('../../dist/src/cli/main.js', import.meta.url));

const children = new Set();
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
});

/** No exit handler runs after SIGKILL. On Linux, this has the system end the children instead. */
const TIE = ['setpriv', '--pdeathsig', 'KILL'];
const canTie = spawnSync(TIE[0], [...TIE.slice(1), 'true']).status === 0;

/** Whether redis-server is on the path. */
export function hasRedisServer() {
  return spawnSync('redis-server', ['--version']).status === 0;
}

/**
 * Installs the lowest bullmq and ioredis that package.json allows, once, and returns their node_modules. Call it
 * before .ci/test.js, whose tests run without the extra certificates that a registry may need.
 */
export function installLowestPeers() {
  const { peerDependencies } = JSON.parse(
    readFileSync(new URL('../../package.json', import.meta.url), 'utf8'),
  );
  const lowest = (name) => /[\d.]+/.exec(peerDependencies[name])[0];
  return installTools('lowest-peers', { bullmq: lowest('bullmq'), ioredis: lowest('ioredis') });
}

/**
 * Starts a process that does not outlive this one. `output()` is all that it has printed, `printed(text)`
 * waits for some of that, and `close()` kills it.
 */
export function launch(command, args, env = {}) {
  const [first, ...rest] = [...(canTie ? TIE : []), command, ...args];
  const child = spawn(first, rest, {
    env: { ...process.env, REDIS_URL: '', ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  children.add(child);
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding('utf8').on('data', (chunk) => {
      output += chunk;
      child.emit('output');
    });
  }
  const ended = once(child, 'close').then(([status]) => {
    children.delete(child);
    return { status, output };
  });
  return {
    child,
    ended,
    output: () => output,
    async printed(text) {
      while (!output.includes(text)) {
        const end = await Promise.race([ended, once(child, 'output').then(() => undefined)]);
        if (end && !output.includes(text)) throw new Error(`Never printed "${text}": ${output}`);
      }
    },
    close() {
      child.kill('SIGKILL');
      return ended;
    },
  };
}

/** Starts redis-server on a loopback port: a free one, unless it is given. It saves nothing unless told to. */
export async function startRedis(folder, { port, args = [] } = {}) {
  port ??= await freePort();
  const settings = ['--bind', '127.0.0.1', '--port', String(port), '--dir', folder, '--save', ''];
  const server = launch('redis-server', [...settings, ...args]);
  await server.printed('Ready to accept connections');
  return { ...server, port, url: `redis://127.0.0.1:${port}` };
}

/** Starts the worker command. Each option is a value, a list of them, or true for a switch. `prefix` is a command that runs it. */
export function launchWorker({ command = COMMAND, prefix = [], env, ...options }) {
  const args = Object.entries(options)
    .filter(([, value]) => value !== undefined)
    .flatMap(([name, value]) =>
      value === true ? [`--${name}`] : [value].flat().flatMap((each) => [`--${name}`, String(each)]),
    );
  const [first, ...rest] = [...prefix, process.execPath, command, 'worker', ...args];
  return launch(first, rest, env);
}

/** The same, once it is listening. */
export async function startWorker(options) {
  const worker = launchWorker(options);
  await worker.printed('Listening');
  return worker;
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}
