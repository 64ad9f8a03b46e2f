import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { startProgram } from './program.js';

const UNSHARE = [
  ...['unshare', '--pid', '--fork', '--kill-child', '--mount-proc', '--uts', '--net', '--ipc'],
  ...(process.getuid?.() === 0 ? [] : ['--map-current-user', '--keep-caps']),
];

/** Options for a test that needs a right or a program. It skips without, except where NO_SKIPS is set. */
export function needs(isThere, reason) {
  return { skip: !isThere && !process.env.NO_SKIPS && reason };
}

/** Whether a command runs and succeeds. */
export function succeeds([command, ...args]) {
  return spawnSync(command, args).status === 0;
}

/**
 * The command that runs another as process 1 of a container, with its own host name and machine id.
 * - `newBoot`: it sees another boot id, as after a restart.
 * - `clone`: the same, but with this machine's name and id, and its processes.
 * - `mount`: a folder, and the place where it sees that folder.
 * - `withoutFlock`: it lacks flock(1), as a minimal image does.
 */
export function container({ newBoot, clone, mount = [], withoutFlock } = {}) {
  const script = [
    'cover() { cat /proc/sys/kernel/random/uuid > "$id"; mount --bind "$id" "$1" || { rm "$id"; exit 1; }; rm "$id"; }',
    'id=$(mktemp -u)',
    !clone && 'hostname "box-$(head -c 8 /proc/sys/kernel/random/uuid)"',
    !clone && 'if [ -f /etc/machine-id ]; then cover /etc/machine-id; fi',
    (newBoot || clone) && 'cover /proc/sys/kernel/random/boot_id',
    mount.length > 0 && 'mount --bind "$1" "$2"; shift 2',
    withoutFlock && 'mount --bind /dev/null "$(command -v flock)"',
    'exec "$@"',
  ];
  const unshare = clone
    ? [...UNSHARE.filter((flag) => !/pid|fork|child|proc/.test(flag)), '--mount']
    : UNSHARE;
  return [...unshare, 'sh', '-ec', script.filter(Boolean).join('\n'), 'sh', ...mount];
}

export const NEEDS_CONTAINERS = needs(
  succeeds([...container({ newBoot: true }), 'true']),
  'this needs Linux, and the right to make namespaces with unshare',
);

/**
 * Starts a program in such a container or, with no `place`, outside. `withoutAddons` keeps native packages
 * from loading. `kill` signals the program itself.
 * When `ended` resolves, every process of the container is gone.
 */
export function startIn(place, source, options) {
  const flags = place?.withoutAddons ? ['--no-addons'] : [];
  const program = startProgram(source, { ...options, flags, via: place && container(place) });
  const { child } = program;
  let sent;
  const kill = (signal) => {
    if (!place || place.clone || child.exitCode !== null || child.signalCode) return child.kill(signal);
    const pid = Number.parseInt(readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, 'utf8'), 10);
    sent = signal;
    return pid > 0 ? process.kill(pid, signal) : child.kill(signal);
  };
  // Some versions of unshare fail to pass SIGKILL on to themselves, and say so.
  const ended = program.ended.then((end) => {
    const stderr = end.stderr.replace(/^unshare: sigprocmask unblock failed.*\n/m, '');
    return stderr === end.stderr ? end : { ...end, stderr, status: null, signal: sent };
  });
  return { ...program, ended, kill };
}
