import { realpath, stat } from 'node:fs/promises';
import { codeOf, messageOf, printable } from '../../errors/errors.js';
import { type Call, type Command, WrongCall } from '../command.js';
import { print } from '../output.js';

const URL_VARIABLE = 'REDIS_URL';
/** Long enough to ride out a pause or a slow network, and short enough that a crash costs little. */
const LOCK_MS = 10_000;
const LOCK_RANGE_MS = [100, 86_400_000];

/** Runs the jobs of a `BullMQExecutor`. */
export const worker: Command = {
  summary: "Run a BullMQExecutor's jobs on this machine",
  operands: [],
  options: {
    redis: { value: 'url', help: `The Redis server (default: $${URL_VARIABLE})` },
    queue: { value: 'name', help: 'The queue to take jobs from (required)' },
    root: { value: 'folder', help: 'Touch only stores under this folder (required)' },
    kernels: { value: 'folder', help: 'Load only kernels and codecs under this folder (required)' },
    threads: { value: 'n', help: 'How many jobs to run at once (default: one per core)' },
    lock: { value: 'ms', help: `How long a silent worker keeps its jobs (default: ${LOCK_MS})` },
    'allow-inline': { help: 'Also run inline kernels: any code from anyone who can write to Redis' },
  },
  examples: ['--queue tiles --root /shared/data --kernels /shared/kernels'],

  async run(call) {
    const url = call.text('redis') ?? process.env[URL_VARIABLE];
    if (!url) throw new WrongCall(`Give --redis, or set ${URL_VARIABLE}.`);
    const lockMilliseconds = call.count('lock') ?? LOCK_MS;
    if (lockMilliseconds < LOCK_RANGE_MS[0] || lockMilliseconds > LOCK_RANGE_MS[1])
      throw new WrongCall(`--lock takes milliseconds, from ${LOCK_RANGE_MS.join(' to ')}.`);
    const settings = {
      url,
      queue: required(call, 'queue'),
      threads: call.count('threads'),
      root: await realFolder(call, 'root'),
      kernels: await realFolder(call, 'kernels'),
      allowInline: call.flag('allow-inline'),
      lockMilliseconds,
      log: (line: string) => print([line]),
    };
    const stop = stopSignal();
    const { serveQueue } = await import('../../bullmq/serve-queue.js').catch(explainMissingPeer);
    await serveQueue(settings, stop).catch((error: unknown) => {
      throw codeOf(error) === 'ERR_INVALID_ARGUMENT' ? new WrongCall(messageOf(error)) : error;
    });
    // If Redis is down, BullMQ is still trying to reach it.
    setTimeout(() => process.exit(), 100).unref();
  },
};

function required(call: Call, name: string): string {
  const value = call.text(name);
  if (!value) throw new WrongCall(`Give --${name}.`);
  return value;
}

async function realFolder(call: Call, name: string): Promise<string> {
  const path = required(call, name);
  if ((await stat(path).catch(() => undefined))?.isDirectory()) return realpath(path);
  throw new Error(`--${name} must be a folder, and there is none at ${printable(path)}.`);
}

/** Aborts at the first SIGTERM or SIGINT. A second one ends the process at once. */
function stopSignal(): AbortSignal {
  const controller = new AbortController();
  const stop = (): void => {
    process.off('SIGTERM', stop).off('SIGINT', stop);
    controller.abort();
  };
  process.on('SIGTERM', stop).on('SIGINT', stop);
  return controller.signal;
}

function explainMissingPeer(error: unknown): never {
  if (!/MODULE_NOT_FOUND$/.test(String(codeOf(error))) || !/'(bullmq|ioredis)'/.test(messageOf(error)))
    throw error;
  throw new Error('A worker needs the packages bullmq and ioredis. Run "npm install bullmq ioredis".');
}
