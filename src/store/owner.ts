import { readFileSync, readlinkSync } from 'node:fs';
import { hostname } from 'node:os';
import { codeOf } from '../protocol/errors.js';

/** A process, told apart from any that later gets its id. The fields after `host` are empty outside Linux. */
export interface Owner {
  pid: number;
  host: string;
  machine: string;
  boot: string;
  /** The namespace in which `pid` means something. */
  namespace: string;
  /** When the process started, in clock ticks since boot. */
  started: string;
}

let self: Owner | undefined;

/** This process. */
export function thisProcess(): Owner {
  self ??= {
    pid: process.pid,
    host: hostname(),
    machine: orEmpty(() => readFileSync('/etc/machine-id', 'utf8')),
    boot: orEmpty(() => readFileSync('/proc/sys/kernel/random/boot_id', 'utf8')),
    namespace: orEmpty(() => readlinkSync('/proc/self/ns/pid')),
    started: statusOf('self').started,
  };
  return self;
}

/** Whether a process ran on this machine. */
export function isLocal(owner: Owner): boolean {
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
  const { started, state } = statusOf(owner.pid);
  return state === 'Z' || (started !== '' && owner.started !== '' && started !== owner.started);
}

function statusOf(pid: number | 'self'): { state: string; started: string } {
  const text = orEmpty(() => readFileSync(`/proc/${pid}/stat`, 'utf8'));
  // The second field is the command, which may hold spaces and brackets.
  const fields = text.slice(text.lastIndexOf(')') + 2).split(' ');
  return { state: fields[0], started: fields[19] ?? '' };
}

function orEmpty(read: () => string): string {
  try {
    return read().trim();
  } catch {
    return '';
  }
}
