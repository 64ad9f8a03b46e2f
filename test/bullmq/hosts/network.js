// A network of hosts, as network namespaces on one bridge. It has no route to anywhere else.
import { execFileSync, spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { hasRedisServer, launch } from '../../support/cluster.js';

/** This process's address on the bridge. */
export const HEAD = '10.77.0.1';

const INSIDE = 'IN_TEST_NETWORK';
/** With its own /run, the names of the hosts go when the process does. */
const SET_UP = `mount -t tmpfs none /run && ip link set lo up && ip link add hub type bridge &&
  ip address add ${HEAD}/24 dev hub && ip link set hub up && exec "$@"`;
const OWN_NETWORK = ['--net', '--mount', 'setpriv', '--pdeathsig', 'KILL', 'sh', '-c', SET_UP, 'sh'];

const ip = (words) => execFileSync('ip', words.split(' '));

/**
 * Runs this test file again in a network of its own, and exits as that does. There, it returns false. If that
 * can't be done, it returns the reason.
 * @param prepare Installs what the tests need, while the registries can still be reached.
 */
export function enterNetwork(prepare) {
  if (process.env[INSIDE]) return false;
  const canIsolate = spawnSync('unshare', [...OWN_NETWORK, 'ip', 'netns', 'add', 'trial']).status === 0;
  if (!canIsolate || !hasRedisServer()) {
    const reason = 'needs redis-server, iproute2, and the right to make network namespaces';
    if (process.env.NO_SKIPS) throw new Error(`This check ${reason}.`);
    return reason;
  }
  prepare();
  const options = { stdio: 'inherit', env: { ...process.env, [INSIDE]: '1' } };
  process.exit(
    spawnSync('unshare', [...OWN_NETWORK, process.execPath, process.argv[1]], options).status ?? 1,
  );
}

let hosts = 0;

/** Makes a host. `prefix` runs a command on it, and `setLink` takes 'down' or 'up'. */
export function addHost() {
  const name = `host${++hosts}`;
  ip(`netns add ${name}`);
  ip(`link add ${name} type veth peer name eth0 netns ${name}`);
  ip(`link set ${name} master hub up`);
  ip(`-n ${name} address add 10.77.0.${hosts + 1}/24 dev eth0`);
  for (const device of ['lo', 'eth0']) ip(`-n ${name} link set ${device} up`);
  return { prefix: ['ip', 'netns', 'exec', name], setLink: (state) => ip(`link set ${name} ${state}`) };
}

/** Makes a port at one address lead to the same port at another, on a host or here. */
export async function forward(from, to, port, { prefix = [] } = {}) {
  const script = fileURLToPath(new URL('forward.js', import.meta.url));
  const [command, ...args] = [...prefix, process.execPath, script, from, to, port];
  const forwarder = launch(command, args);
  await forwarder.printed('Listening');
  return forwarder;
}
