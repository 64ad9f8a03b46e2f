import { Redis, type RedisOptions } from 'ioredis';
import { failure, messageOf, printable } from '../errors/errors.js';

/** How long a connection may leave a ping unanswered, counted from its last reply, before it is replaced. */
export const MAX_SILENCE_MS = 2000;
const MAX_RETRY_MS = 500;

/** A command waits through a reconnection, as BullMQ requires. Whoever sends it decides when to give up. */
const OPTIONS = {
  lazyConnect: false,
  enableOfflineQueue: true,
  maxRetriesPerRequest: null,
  // The subscriber does this itself: ioredis 5 would leave a refusal unhandled.
  autoResubscribe: false,
  autoResendUnfulfilledCommands: true,
  // Its timer keeps the process alive after a connection that was already down is closed.
  disconnectTimeout: 50,
} satisfies RedisOptions;

/** Tells ioredis to reconnect, and then to send the failed command again. */
const RECONNECT_AND_RESEND = 2;

/** An ACL's refusal. Inside a script, the wording depends on the version of Redis. */
const DENIED = /^(NOPERM|ERR .*(ACL failure|The user executing the script))/;

/** A connection that is opened again when it closes, falls silent, or leads to a server that was demoted. */
export class Connection extends Redis {
  /** How often it has been lost with commands possibly under way. Those are sent again, and may run twice. */
  losses = 0;

  constructor(options: RedisOptions, silenceMs: number) {
    super({ ...options, ...OPTIONS } as never);
    // BullMQ makes a worker's blocking connection with this.
    this.duplicate = (override) => new Connection({ ...options, ...override }, silenceMs) as never;
    let isReplica = false;
    this.options.retryStrategy = (attempt) =>
      isReplica ? MAX_RETRY_MS : Math.min(attempt * 50, MAX_RETRY_MS);
    this.options.reconnectOnError = (error) => {
      if (!/\b(READONLY|MASTERDOWN)\b/.test(error.message)) return false;
      isReplica = true;
      this.emit('error', error);
      return RECONNECT_AND_RESEND;
    };
    this.on('connect', () => this.#watch(silenceMs));
    this.on('ready', () => {
      isReplica = false;
      this.once('close', () => this.losses++);
    });
  }

  /** Silence is counted in timer ticks, so that a pause of this process does not look like one of the server. */
  #watch(silenceMs: number): void {
    const { stream } = this;
    const ticks = 8;
    let silentTicks = 0;
    const timer = setInterval(() => {
      silentTicks++;
      if (stream.destroyed) clearInterval(timer);
      else if (silentTicks === ticks) stream.destroy(new Error('it does not answer'));
      else if (silentTicks === ticks / 2 && this.status === 'ready') this.ping().catch(() => {});
    }, silenceMs / ticks).unref();
    stream.on('data', () => {
      silentTicks = 0;
    });
  }
}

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

  /** Opens a connection, which is kept open until it is told to disconnect. */
  connect(onError: (error: unknown) => void, silenceMs = MAX_SILENCE_MS): Connection {
    return new Connection(this.#options, silenceMs).on('error', onError);
  }

  /** The text of an error from this server. A reply can quote the command that logged in. */
  explain(error: unknown): string {
    // A host with several addresses fails with one error for each, and no message.
    const text = messageOf(error instanceof AggregateError ? error.errors[0] : error);
    const { password } = this.#options;
    return printable(password ? text.replaceAll(password, '***') : text).replace(
      /\.?( script: \w+, on @.*)?$/,
      '',
    );
  }

  /** The error for a server that does not answer, or turns down the connection or a command. */
  unusable(error: unknown): Error {
    const reason = error === undefined ? 'it does not answer' : this.explain(error);
    return failure('ERR_CLUSTER', `Can't use Redis at ${this.address}: ${reason}. ${adviceFor(reason)}`);
  }
}

/** Whether Redis refused a command because of the user's ACL. */
export function isDenied(error: unknown): boolean {
  return DENIED.test(messageOf(error));
}

/** Waits for something that may fail or never end, such as a command to a server that is down. */
export function within(milliseconds: number, work: Promise<unknown>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, milliseconds);
    const end = (): void => {
      clearTimeout(timer);
      resolve();
    };
    work.then(end, end);
  });
}

function adviceFor(reason: string): string {
  if (DENIED.test(reason)) return "Give the user the ACL rights that the manual's cluster page lists.";
  if (/\bOOM\b/.test(reason)) return 'Redis is full: free some of its memory, or raise maxmemory.';
  if (/\bREADONLY\b/.test(reason)) return 'Give an address that always leads to the primary.';
  return 'Check that it is running, and the address and password.';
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
