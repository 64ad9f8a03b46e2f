import { readFileSync } from 'node:fs';
import { availableParallelism, totalmem } from 'node:os';
import { join, relative } from 'node:path';

// Node's own figures miss a CPU quota before version 22, and any quota that is set on a parent control group.

let memory: number | undefined;

/** The bytes of memory that this process may use: the machine's, or less under a container's quota. */
export function usableMemory(): number {
  memory ??= Math.min(
    totalmem(),
    // Node and its threads take about half of a small address space before any data.
    processLimit('address space') / 2,
    ...controlGroups('memory').flatMap((group) =>
      ['memory.max', 'memory.high', 'memory.limit_in_bytes'].map((file) => limit(read(join(group, file)))),
    ),
  );
  return memory;
}

/** How many cores this process may keep busy. */
export function usableCores(): number {
  const quotas = controlGroups('cpu').map((group) => {
    const text = ['cpu.max', 'cpu.cfs_quota_us', 'cpu.cfs_period_us'].map((file) => read(join(group, file)));
    const [quota, period] = text.join(' ').trim().split(/\s+/);
    return limit(quota) / (Number(period) || 1);
  });
  return Math.max(1, Math.floor(Math.min(availableParallelism(), ...quotas)));
}

/** What `ulimit -v` or `ulimit -n` allows. */
export function processLimit(resource: 'address space' | 'open files'): number {
  return limit(new RegExp(`^Max ${resource} +(\\S+)`, 'm').exec(read('/proc/self/limits'))?.[1] ?? '');
}

/** The folders of this process's control groups for a resource, in versions 1 and 2, and of their parents. */
function controlGroups(resource: 'cpu' | 'memory'): string[] {
  const memberships = Array.from(read('/proc/self/cgroup').matchAll(/^\d+:([^:]*):(.*)$/gm));
  const mounts = read('/proc/self/mountinfo').matchAll(
    /^(?:\S+ ){3}(\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$/gm,
  );
  return Array.from(mounts).flatMap(([, root, mountPoint, type, options]) => {
    const controller = type === 'cgroup' ? resource : '';
    const group = memberships.find(([, controllers]) => controllers.split(',').includes(controller))?.[2];
    if (group === undefined || (controller && !options.split(',').includes(controller))) return [];
    const below = relative(root, group);
    const names = below.startsWith('..') ? [] : below.split('/').filter(Boolean);
    return [mountPoint, ...names.map((_, n) => join(mountPoint, ...names.slice(0, n + 1)))];
  });
}

/** No limit is written as `max`, `unlimited` or -1. */
function limit(text: string): number {
  return Number(text) > 0 ? Number(text) : Infinity;
}

function read(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}
