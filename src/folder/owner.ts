import { readFileSync, readlinkSync } from 'node:fs';
import { hostname, userInfo } from 'node:os';
import { codeOf } from '../errors/errors.js';

/** A process, told apart from any that later gets its id. The fields after `user` are empty outside Linux. */
export interface Owner {
  pid: number;
  host: string;
  user: string;
  machineId: string;
  boot: string;
  /** The namespaces in which `pid` and `started` mean something. */
  namespace: string;
  /** When the process started, in clock ticks since boot. */
  started: string;
}

/** What can be proved about an owner. */
export type OwnerState = 'running' | 'ended' | 'unknown';

let self: Owner | undefined;

/** This process. */
export function thisProcess(): Owner {
  if (self) return self;
  const { pid, started } = statusOf('self');
  self = {
    pid: process.pid,
    host: hostname(),
    user: String(process.geteuid?.() ?? orEmpty(() => userInfo().username)),
    machineId: orEmpty(() => readFileSync('/etc/machine-id', 'utf8')),
    boot: orEmpty(() => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8')),
    namespace: ['pid', 'time'].map((kind) => orEmpty(() => readlinkSync(`/proc/self/ns/${kind}`))).join(''),
    // A /proc that was mounted for another namespace numbers its processes differently.
    started: pid === process.pid ? started : '',
  };
  return self;
}

/** Whether an owner's machine has the name and the id of this one. So has a clone of it. */
export function hasThisHostName(owner: Owner): boolean {
  const { host, machineId } = thisProcess();
  return owner.host === host && owner.machineId === machineId;
}

/** What an owner's process id proves. That is nothing for another container, boot or machine. */
export function stateByPid(owner: Owner): OwnerState {
  const here = thisProcess();
  if (!hasThisHostName(owner) || owner.boot !== here.boot || owner.namespace !== here.namespace)
    return 'unknown';
  try {
    process.kill(owner.pid, 0);
  } catch (error) {
    if (codeOf(error) === 'ESRCH') return 'ended';
  }
  if (here.started === '') return 'unknown';
  const { started, isZombie } = statusOf(owner.pid);
  if (isZombie) return 'ended';
  if (started === '' || owner.started === '') return 'unknown';
  return started === owner.started ? 'running' : 'ended';
}

/**
 * For a failure to learn or leave a fact about an owner. A passing shortage is thrown again: taken for a fact
 * that the system lacks, it would make a lock that nobody can judge.
 */
export function ignoreUnlessShortage(error: unknown): undefined {
  if (['EMFILE', 'ENFILE', 'ENOMEM'].includes(String(codeOf(error)))) throw error;
}

function statusOf(pid: number | 'self'): { pid: number; isZombie: boolean; started: string } {
  const text = orEmpty(() => readFileSync(`/proc/${pid}/stat`, 'utf8'));
  // The second field is the command, which may hold spaces and brackets.
  const fields = text.slice(text.lastIndexOf(')') + 2).split(' ');
  // The state is the main thread's. While other threads are left, one may still be writing.
  const isZombie = fields[0] === 'Z' && Number(fields[17]) <= 1;
  return { pid: Number.parseInt(text, 10), isZombie, started: fields[19] ?? '' };
}

function orEmpty(read: () => string): string {
  try {
    return read().trim();
  } catch (error) {
    return ignoreUnlessShortage(error) ?? '';
  }
}
