import type { Redis } from 'ioredis';
import { invalid } from '../errors/errors.js';
import type { Brief, Notice } from './messages.js';

/** How often a worker says that it is there. After three silent rounds it no longer counts. */
export const HEARTBEAT_MS = 1000;
const SILENCE_MS = 3 * HEARTBEAT_MS;

/** How long Redis keeps the record of a call whose caller was killed. */
const CALL_TTL_MS = 60_000;

/** By the server's clock, so that the machines' own need not agree. */
const NOW = `local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)`;

const HEARTBEAT = `${NOW}
redis.call('ZREMRANGEBYSCORE', KEYS[1], 0, now - ${SILENCE_MS})
redis.call('ZADD', KEYS[1], now, ARGV[1])
redis.call('PEXPIRE', KEYS[1], ${SILENCE_MS})`;

const COUNT_THREADS = `${NOW}
local threads = 0
for _, worker in ipairs(redis.call('ZRANGEBYSCORE', KEYS[1], now - ${SILENCE_MS}, '+inf')) do
  threads = threads + tonumber(string.match(worker, '^%d+'))
end
return threads`;

const POST = `redis.call('HSET', KEYS[1], ARGV[1], ARGV[2])
redis.call('PEXPIRE', KEYS[1], ${CALL_TTL_MS})`;

const RENEW = `redis.call('PEXPIRE', KEYS[1], ${CALL_TTL_MS})
return redis.call('HEXISTS', KEYS[1], 'brief')`;

const IS_WANTED = `if redis.call('HGET', KEYS[1], ARGV[1]) ~= '' then return 0 end
return redis.call('PUBSUB', 'NUMSUB', KEYS[1])[2]`;

/** After a reconnection, a command may arrive twice. The second must get the same reply. */
const NOTIFY = `local winner = redis.call('HGET', KEYS[1], ARGV[1])
if winner ~= '' then return winner == ARGV[2] and 1 or 0 end
if redis.call('PUBLISH', KEYS[1], ARGV[3]) == 0 then return 0 end
if ARGV[4] == 'final' then redis.call('HSET', KEYS[1], ARGV[1], ARGV[2]) end
return 1`;

/** Returns the name of a queue, if BullMQ can use it. */
export function checkQueueName(name: unknown): string {
  if (typeof name === 'string' && /^[^:\s\p{Cc}]+$/u.test(name)) return name;
  throw invalid('queue', 'a name with no colon or space', /:\/\//.test(String(name)) ? 'a URL' : name);
}

/**
 * What callers and workers keep in Redis beside the queue: which workers are alive, and a record for each
 * call. The record holds the brief and, for each job that is wanted, the token of the attempt that answered
 * first. A caller listens on a channel named like its record, so a killed one is missed at once.
 */
export class Board {
  readonly #redis: Redis;
  readonly #prefix: string;

  constructor(redis: Redis, queue: string) {
    this.#redis = redis;
    this.#prefix = `sea:${queue}`;
  }

  /** The name of a call's record, and of its channel. */
  nameOf(call: string): string {
    return `${this.#prefix}:call:${call}`;
  }

  /** The threads of all the workers that are alive. */
  async countThreads(): Promise<number> {
    return Number(await this.#redis.eval(COUNT_THREADS, 1, this.#workers));
  }

  /** Starts a call's record. */
  async postBrief(call: string, brief: Brief): Promise<void> {
    await this.#ask(POST, call, 'brief', JSON.stringify(brief));
  }

  /** Keeps a call's record from expiring. Returns false if Redis has lost it. */
  renew(call: string): Promise<boolean> {
    return this.#ask(RENEW, call);
  }

  /** Opens a job to whichever attempt answers first. */
  async want(call: string, job: string): Promise<void> {
    await this.#ask(POST, call, job, '');
  }

  /** From now on, no attempt at this job can begin or answer. */
  async withdraw(call: string, job: string): Promise<void> {
    await this.#redis.hdel(this.nameOf(call), job);
  }

  /** Removes a call's record. */
  async endCall(call: string): Promise<void> {
    await this.#redis.del(this.nameOf(call));
  }

  /** Says that a worker is alive. */
  async heartbeat(worker: string, threads: number): Promise<void> {
    await this.#redis.eval(HEARTBEAT, 1, this.#workers, `${threads} ${worker}`);
  }

  /** Says that a worker has stopped. */
  async leave(worker: string, threads: number): Promise<void> {
    await this.#redis.zrem(this.#workers, `${threads} ${worker}`);
  }

  /** A call's brief, unless the call is over. */
  async readBrief(call: string): Promise<Brief | undefined> {
    const text = await this.#redis.hget(this.nameOf(call), 'brief');
    return text === null ? undefined : JSON.parse(text);
  }

  /** Whether a caller is still waiting for a job's answer. */
  isWanted(call: string, job: string): Promise<boolean> {
    return this.#ask(IS_WANTED, call, job);
  }

  /** Sends a notice if the job is wanted. Once an answer is sent, its files are the caller's. */
  notify(call: string, notice: Notice): Promise<boolean> {
    const { job, token, answer } = notice;
    return this.#ask(NOTIFY, call, job, token, JSON.stringify(notice), answer ? 'final' : '');
  }

  get #workers(): string {
    return `${this.#prefix}:workers`;
  }

  async #ask(script: string, call: string, ...args: string[]): Promise<boolean> {
    return Number(await this.#redis.eval(script, 1, this.nameOf(call), ...args)) > 0;
  }
}
