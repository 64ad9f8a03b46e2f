import { realpath, stat } from 'node:fs/promises';
import { codeOf, messageOf, printable } from '../../errors/errors.js';
import { remoteRef } from '../../storage/remote-location.js';
import { count, Subcommand, valueOption, WrongCall } from '../command.js';
import { print } from '../output.js';

const URL_VARIABLE = 'REDIS_URL';
/** Long enough to ride out a pause or a slow network, and short enough that a crash costs little. */
const LOCK_MS = 10_000;
const LOCK_RANGE_MS = [100, 86_400_000];

interface WorkerOptions {
  redis?: string;
  queue?: string;
  root?: string;
  kernels?: string;
  threads?: number;
  lock?: number;
  allowUrl?: string[];
  allowInline?: boolean;
}

const NOTES = `
A prefix for --allow-url is an http://, https:// or s3:// URL, and matches
whole names. A redirect must lead to an allowed prefix too. The worker uses
its own keys: the AWS settings for S3, and the prefix's password and query
for HTTP. $${URL_VARIABLE} keeps Redis's password out of the process list.

--kernels does not cover what a kernel imports. An edited kernel is loaded
again at the next call, but a module that it imports needs a restart.

On SIGTERM or SIGINT the worker finishes its jobs and exits with status 0. A
second signal ends it at once. It exits with status 1 if it can't use Redis
in its first 5 seconds, or lacks a right. After that it reconnects for ever.`;

/** Runs the jobs of a `BullMQExecutor`. */
export const worker = new Subcommand('worker', "Run a BullMQExecutor's jobs on this machine", [
  '--queue tiles --root /shared/data --kernels /shared/kernels',
  '--queue tiles --root data --kernels kernels --allow-url s3://climate/era5',
])
  .addOption(valueOption('--redis <url>', `The Redis server (default: $${URL_VARIABLE})`))
  .addOption(valueOption('--queue <name>', 'The queue to take jobs from (required)'))
  .addOption(valueOption('--root <folder>', 'Touch only stores and files under this folder (required)'))
  .addOption(valueOption('--kernels <folder>', 'Load only kernels and codecs under this folder (required)'))
  .option('--allow-url <prefix>', 'Also read tensors under this URL (repeatable)', addPrefix)
  .addOption(valueOption('--threads <n>', 'How many jobs to run at once (default: one per core)', count))
  .addOption(
    valueOption('--lock <ms>', `How long a silent worker keeps its jobs (default: ${LOCK_MS})`, count),
  )
  .option('--allow-inline', 'Also run inline kernels: any code from anyone who can write to Redis')
  .addHelpText('after', NOTES)
  .action(async (_: string[], options: WorkerOptions) => {
    const url = options.redis ?? process.env[URL_VARIABLE];
    if (!url) throw new WrongCall(`Give --redis, or set ${URL_VARIABLE}.`);
    const lockMilliseconds = options.lock ?? LOCK_MS;
    if (lockMilliseconds < LOCK_RANGE_MS[0] || lockMilliseconds > LOCK_RANGE_MS[1])
      throw new WrongCall(`--lock takes milliseconds, from ${LOCK_RANGE_MS.join(' to ')}.`);
    const settings = {
      url,
      queue: required(options, 'queue'),
      threads: options.threads,
      root: await realFolder(options, 'root'),
      kernels: await realFolder(options, 'kernels'),
      urls: options.allowUrl ?? [],
      allowInline: options.allowInline ?? false,
      lockMilliseconds,
      log: (line: string) => print([line]),
    };
    const stop = stopSignal();
    const { serveQueue } = await import('../../bullmq/serve-queue.js').catch(explainMissingPeer);
    try {
      await serveQueue(settings, stop);
    } catch (error) {
      throw codeOf(error) === 'ERR_INVALID_ARGUMENT' ? new WrongCall(messageOf(error)) : error;
    } finally {
      // If Redis is down, BullMQ is still trying to reach it.
      setTimeout(() => process.exit(), 100).unref();
    }
  });

function addPrefix(text: string, earlier: string[] = []): string[] {
  if (!/^(https?|s3):\/\//i.test(text))
    throw new WrongCall('--allow-url takes an http://, https:// or s3:// URL.');
  try {
    remoteRef(text);
  } catch (error) {
    throw new WrongCall(`--allow-url: ${messageOf(error)}`);
  }
  return [...earlier, text.replace(/^s3/i, 's3')];
}

function required(options: WorkerOptions, name: 'queue' | 'root' | 'kernels'): string {
  const value = options[name];
  if (!value) throw new WrongCall(`Give --${name}.`);
  return value;
}

async function realFolder(options: WorkerOptions, name: 'root' | 'kernels'): Promise<string> {
  const path = required(options, name);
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
