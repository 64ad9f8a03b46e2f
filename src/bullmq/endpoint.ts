import { Redis, type RedisOptions } from 'ioredis';
import { failure, messageOf, printable } from '../errors/errors.js';

/** A command waits through a reconnection, as BullMQ requires. Whoever sends it decides when to give up. */
const PATIENT = {
  lazyConnect: false,
  enableOfflineQueue: true,
  maxRetriesPerRequest: null,
  autoResubscribe: true,
  autoResendUnfulfilledCommands: true,
  retryStrategy: (attempt: number): number => Math.min(attempt * 50, 500),
  // Its timer keeps the process alive after a connection that was already down is closed.
  disconnectTimeout: 50,
} satisfies RedisOptions;

/** A Redis server. Its password stays in here: no message holds it, and no error of ioredis gets out. */
export class Endpoint {
  /** Where the server is, for messages. */
  readonly address: string;
  readonly #options: RedisOptions;

  /** @param connection A URL, ioredis options, or an ioredis client. */
  constructor(connection: unknown) {
    this.#options = optionsOf(connection);
    const { path, name, sentinels, host, port } = this.#options;
    this.address = printable(String(path ?? (sentinels ? name : `${host}:${port}`)));
  }

  /** Opens a connection that comes back by itself after every loss. */
  connect(onError: (error: unknown) => void): Redis {
    return new Redis({ ...this.#options, ...PATIENT } as never).on('error', onError);
  }

  /** The text of an error from this server. A reply can quote the command that logged in. */
  explain(error: unknown): string {
    // A host with several addresses fails with one error for each, and no message.
    const text = messageOf(error instanceof AggregateError ? error.errors[0] : error);
    const { password } = this.#options;
    return printable(password ? text.replaceAll(password, '***') : text).replace(/\.$/, '');
  }

  /** The error for a server that does not answer, or turns the connection down. */
  unreachable(error: unknown): Error {
    const reason = error === undefined ? 'it does not answer' : this.explain(error);
    const message = `Can't use Redis at ${this.address}: ${reason}. Check that it is running, and the address and password.`;
    return failure('ERR_CLUSTER', message);
  }
}

function optionsOf(connection: unknown): RedisOptions {
  if (typeof connection === 'string' || connection instanceof URL) return parse(String(connection), {});
  const given = Object(connection) as RedisOptions & { url?: string; isCluster?: boolean; options?: object };
  if (given.isCluster) throw badConnection('Redis Cluster is not supported. Use one server, or Sentinel.');
  const { url, ...options }: typeof given = 'duplicate' in given ? { ...given.options } : given;
  if (options.keyPrefix) throw badConnection('BullMQ does not support keyPrefix. Use another queue name.');
  if (url !== undefined) return parse(url, options);
  if (options.host || options.port || options.path || options.sentinels) return complete(options);
  throw badConnection('Give a redis:// URL, ioredis options such as { host, port }, or an ioredis client.');
}

function parse(url: string, options: RedisOptions): RedisOptions {
  try {
    const { protocol, hostname, pathname } = new URL(url);
    if (/^rediss?:$/.test(protocol) && hostname && /^(\/\d*)?$/.test(pathname)) return complete(options, url);
  } catch {}
  throw badConnection(
    'The URL must look like redis://[[user]:password@]host[:port][/database], with the password percent-encoded.',
  );
}

/** Has ioredis read a URL and fill in its defaults, without connecting. */
function complete(options: RedisOptions, url?: string): RedisOptions {
  return new Redis(url as string, { ...options, lazyConnect: true } as never).options;
}

/** It does not show the value, which may hold a password. */
function badConnection(advice: string): Error {
  return failure('ERR_INVALID_ARGUMENT', `The Redis connection is not valid. ${advice}`);
}
