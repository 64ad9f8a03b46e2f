import { spawn } from 'node:child_process';
import { once } from 'node:events';

/** The built library, for programs that run outside the package's folder. */
export const LIBRARY = new URL('../../dist/src/index.js', import.meta.url).href;

/** Put first in a program, it keeps the watcher from starting, so that a kill leaves what a power cut would. */
export const WITHOUT_WATCHER = "process.execPath = '/no/such/node';";

/**
 * Starts an ES module, given as text, in a new process. The library is in scope as `sea`.
 * `ended` resolves to its status and output, and `printed(text)` once standard output holds that text.
 * `via` is a command that starts Node, such as prlimit with its options.
 */
export function startProgram(
  source,
  { flags = [], env = {}, timeout = 60_000, via = [], library = LIBRARY } = {},
) {
  const text = `import * as sea from ${JSON.stringify(library)};\n${source}`;
  const [command, ...args] = [...via, process.execPath, ...flags, '--input-type=module', '-e', text];
  const child = spawn(command, args, {
    env: { ...process.env, ...env },
    timeout,
    killSignal: 'SIGKILL',
  });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (chunk) => {
      output[name] += chunk;
    });
  }
  const ended = once(child, 'close').then(([status, signal]) => ({ status, signal, ...output }));
  async function printed(expected) {
    while (!output.stdout.includes(expected)) {
      const end = await Promise.race([once(child.stdout, 'data').then(() => undefined), ended]);
      if (end && !end.stdout.includes(expected)) throw new Error(`Never printed ${expected}: ${end.stderr}`);
    }
    return output.stdout;
  }
  return { child, ended, printed };
}

/** Runs such a program to its end. */
export function runProgram(source, options) {
  return startProgram(source, options).ended;
}
