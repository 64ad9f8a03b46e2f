import { failure, invalid } from '../errors/errors.js';
import type { Connection } from './endpoint.js';
import type { CallSetup, Notice } from './messages.js';

/** How often a worker says that it is alive. After three missed heartbeats it no longer counts. */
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

const ADD_FIELD = `redis.call('HSETNX', KEYS[1], ARGV[1], ARGV[2])
redis.call('PEXPIRE', KEYS[1], ${CALL_TTL_MS})`;

/**
 * An answer is recorded before it is published, and nothing can fail after that: a script that fails has told
 * the caller nothing. A script that is sent again after a reconnection gets the same reply.
 */
const NOTIFY = `local job, kind, notice = ARGV[1], ARGV[2], ARGV[3]
local recorded = redis.call('HGET', KEYS[1], job)
if recorded ~= '' then return recorded == notice and 1 or 0 end
if redis.call('PUBSUB', 'NUMSUB', KEYS[1])[2] == 0 then return 0 end
if kind == 'start' then redis.call('PUBLISH', KEYS[1], notice) end
if kind == 'answer' then
  redis.call('HSET', KEYS[1], job, notice)
  redis.pcall('PUBLISH', KEYS[1], notice)
end
return 1`;

/** Redis 6 can't be asked, so there a missing right shows when it is first needed. */
const FIND_DENIED = `local denied = {}
for _, command in ipairs(cjson.decode(ARGV[1])) do
  local asked, allowed = pcall(function() return redis.acl_check_cmd(unpack(command)) end)
  if asked and not allowed then table.insert(denied, string.upper(command[1])) end
end
return denied`;

/** The commands that a worker and its BullMQ scripts run on the queue's keys, by their number of arguments. */
const QUEUE_COMMANDS = {
  1: 'del exists get hgetall llen scard smembers zcard zpopmin',
  2: 'bzpopmin hdel hget hmget lpush rpoplpush rpush sadd set srem zrem',
  3: 'hincrby hmset hset lrange lrem xtrim zadd zrange zrangebyscore zremrangebyrank zrevrange zrevrangebyscore',
  4: 'xadd',
};

/** Returns the name of a queue, if BullMQ can use it. */
export function checkQueueName(name: unknown): string {
  if (typeof name === 'string' && /^[^:\s\p{Cc}]+$/u.test(name)) return name;
  throw invalid('queue', 'a name with no colon or space', /:\/\//.test(String(name)) ? 'a URL' : name);
}

/**
 * What callers and workers keep in Redis beside BullMQ's queue: the workers' heartbeats, and a record for each
 * call. The record is a hash of the call's setup and of each job that is wanted, whose value is empty until an
 * attempt answers. A caller subscribes to a channel named like its record, so workers see at once when it dies.
 */
export class ClusterState {
  readonly #redis: Connection;
  readonly #queue: string;
  readonly #workers: string;

  constructor(redis: Connection, queue: string) {
    this.#redis = redis;
    this.#queue = queue;
    this.#workers = `sea:${queue}:workers`;
  }

  /** The name of a call's record, and of its channel. */
  nameOf(call: string): string {
    return `sea:${this.#queue}:call:${call}`;
  }

  /** The threads of all the workers that are alive. */
  async countThreads(): Promise<number> {
    return Number(await this.#redis.eval(COUNT_THREADS, 1, this.#workers));
  }

  /** Writes a call's setup, unless Redis has it. */
  async writeSetup(call: string, setup: CallSetup): Promise<void> {
    await this.#run(ADD_FIELD, call, 'setup', JSON.stringify(setup));
  }

  /**
   * Keeps a call's record from expiring, and says what this server knows of the call. It writes, so it fails on
   * a server that is full or read-only.
   */
  async renew(call: string): Promise<{ hasSetup: boolean; hasSubscriber: boolean }> {
    const [, setups, [, subscribers]] = await Promise.all([
      this.#run(ADD_FIELD, call, 'renewed', ''),
      this.#redis.hexists(this.nameOf(call), 'setup'),
      this.#redis.pubsub('NUMSUB', this.nameOf(call)),
    ]);
    return { hasSetup: Number(setups) > 0, hasSubscriber: Number(subscribers) > 0 };
  }

  /** Opens a job to whichever attempt answers first. */
  async want(call: string, job: string): Promise<void> {
    await this.#run(ADD_FIELD, call, job, '');
  }

  /** The text of the notice that answered a job, if one has. */
  readAnswer(call: string, job: string): Promise<string | null> {
    return this.#redis.hget(this.nameOf(call), job);
  }

  /** From now on, no attempt at this job can begin or answer. */
  async withdraw(call: string, job: string): Promise<void> {
    await this.#redis.hdel(this.nameOf(call), job);
  }

  /** Removes a call's record. */
  async endCall(call: string): Promise<void> {
    await this.#redis.del(this.nameOf(call));
  }

  /** Throws unless the user's ACL allows all that a worker does. */
  async checkWorkerRights(): Promise<void> {
    const [key, record] = [`bull:${this.#queue}:wait`, this.nameOf('0')];
    const commands = [
      ...Object.entries(QUEUE_COMMANDS).flatMap(([count, names]) =>
        names.split(' ').map((name) => [name, ...Array(Number(count)).fill(key)]),
      ),
      ['info'],
      ['evalsha', '', '0'],
      ['hset', record, '', ''],
      ['publish', record, ''],
      ['pubsub', 'numsub'],
    ];
    const denied = (await this.#redis.eval(FIND_DENIED, 0, JSON.stringify(commands))) as string[];
    if (denied.length === 0) return;
    const names = [...new Set(denied)].join(', ');
    throw failure('ERR_CLUSTER', `NOPERM this user may not run ${names} for the queue`);
  }

  /** Says that a worker is alive. */
  async heartbeat(worker: string, threads: number): Promise<void> {
    await this.#redis.eval(HEARTBEAT, 1, this.#workers, `${threads} ${worker}`);
  }

  /** Says that a worker has stopped. */
  async leave(worker: string, threads: number): Promise<void> {
    await this.#redis.zrem(this.#workers, `${threads} ${worker}`);
  }

  /** A call's setup, unless the call is over. */
  async readSetup(call: string): Promise<CallSetup | undefined> {
    const text = await this.#redis.hget(this.nameOf(call), 'setup');
    return text === null ? undefined : JSON.parse(text);
  }

  /** Whether a caller is still waiting for a job's answer. */
  isWanted(call: string, job: string): Promise<boolean> {
    return this.#run(NOTIFY, call, job, 'ask', '');
  }

  /** Tells the caller that an attempt begins. Returns false if the job is not wanted. */
  begin(call: string, notice: Notice): Promise<boolean> {
    return this.#run(NOTIFY, call, notice.job, 'start', JSON.stringify(notice));
  }

  /**
   * Sends an attempt's answer, and calls `onUnsent` if the caller is certain never to see it. Nothing is certain
   * if the connection was lost meanwhile: a server may have published the answer, and then been replaced.
   */
  async answer(call: string, notice: Notice, onUnsent: () => Promise<void>): Promise<void> {
    const { losses } = this.#redis;
    let isSent = false;
    try {
      isSent = await this.#run(NOTIFY, call, notice.job, 'answer', JSON.stringify(notice));
    } finally {
      if (!isSent && this.#redis.losses === losses) await onUnsent();
    }
  }

  async #run(script: string, call: string, ...args: string[]): Promise<boolean> {
    return Number(await this.#redis.eval(script, 1, this.nameOf(call), ...args)) > 0;
  }
}
