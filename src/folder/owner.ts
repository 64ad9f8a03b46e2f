import { readFileSync, readlinkSync } from 'node:fs';
import { hostname, userInfo } from 'node:os';
import { codeOf } from '../errors/errors.js';

/** A process, told apart from any that later gets its id. The fields after `user` are empty outside Linux. */
export interface Owner {
  pid: number;
  host: string;
  user: string;
  machine: string;
  boot: string;
  /** The namespaces in which `pid` and `started` mean something. */
  namespace: string;
  /** When the process started, in clock ticks since boot. */
  started: string;
}

let self: Owner | undefined;

/** This process. */
export function thisProcess(): Owner {
  if (self) return self;
  const { pid, started } = statusOf('self');
  self = {
    pid: process.pid,
    host: hostname(),
    user: String(process.geteuid?.() ?? orEmpty(() => userInfo().username)),
    machine: orEmpty(() => readFileSync('/etc/machine-id', 'utf8')),
    boot: orEmpty(() => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8')),
    namespace: ['pid', 'time'].map((kind) => orEmpty(() => readlinkSync(`/proc/self/ns/${kind}`))).join(''),
    // A /proc that was mounted for another namespace numbers its processes differently.
    started: pid === process.pid ? started : '',
  };
  return self;
}

/** Whether a process ran on this machine. */
function isLocal(owner: Owner): boolean {
  const { host, machine } = thisProcess();
  return owner.host === host && owner.machine === machine;
}

/** Whether a process is known to have ended. One on another host or in another container never is. */
export function hasEnded(owner: Owner): boolean {
  const { boot, namespace } = thisProcess();
  if (!isLocal(owner)) return false;
  if (owner.boot !== boot) return owner.boot !== '' && boot !== '';
  if (owner.namespace !== namespace) return false;
  try {
    process.kill(owner.pid, 0);
  } catch (error) {
    if (codeOf(error) === 'ESRCH') return true;
  }
  if (thisProcess().started === '') return false;
  const { started, isZombie } = statusOf(owner.pid);
  return isZombie || (started !== '' && owner.started !== '' && started !== owner.started);
}

function statusOf(pid: number | 'self'): { pid: number; isZombie: boolean; started: string } {
  const text = orEmpty(() => readFileSync(`/proc/${pid}/stat`, 'utf8'));
  // The second field is the command, which may hold spaces and brackets.
  const fields = text.slice(text.lastIndexOf(')') + 2).split(' ');
  // The state is the main thread's. While other threads are left, one may still be writing.
  const isZombie = fields[0] === 'Z' && Number(fields[17]) <= 1;
  return { pid: Number.parseInt(text, 10), isZombie, started: fields[19] ?? '' };
}

/** A passing shortage is thrown: taken for a missing fact, it would make a lock that nobody can judge. */
function orEmpty(read: () => string): string {
  try {
    return read().trim();
  } catch (error) {
    if (['EMFILE', 'ENFILE', 'ENOMEM'].includes(String(codeOf(error)))) throw error;
    return '';
  }
}
