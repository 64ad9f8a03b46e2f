// The watcher is a process that holds one end of a pipe, and cleans up after this thread when the pipe closes.
// So stores go however their process ends, and no signal needs a handler. Without a watcher, a sweep finds them.

import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import type { Socket } from 'node:net';
import { clearTimeout, setTimeout } from 'node:timers';
import { fileURLToPath } from 'node:url';

/** One line of JSON on the pipe. A folder is `unnamed` if this process made it, under a random name. */
export type WatcherMessage = [lock: string, state: 'named' | 'unnamed' | 'released'];

/** A watcher that has had nothing to watch for this long is ended. */
const IDLE_MS = 30_000;

const watched = new Map<string, WatcherMessage>();
let pipe: Socket | undefined;
let idleTimer: NodeJS.Timeout | undefined;

/** Has a lock removed if this thread ends, and its folder too if the lock then says that it is disposable. */
export function watch(lock: string, isUnnamed: boolean): void {
  const message: WatcherMessage = [lock, isUnnamed ? 'unnamed' : 'named'];
  clearTimeout(idleTimer);
  watched.set(lock, message);
  const news = pipe ? [message] : [...watched.values()];
  pipe ??= startWatcher();
  send(news);
}

/** Withdraws {@link watch}. */
export function unwatch(lock: string): void {
  if (!watched.delete(lock)) return;
  send([[lock, 'released']]);
  if (watched.size > 0) return;
  idleTimer = setTimeout(() => {
    pipe?.destroy();
    pipe = undefined;
  }, IDLE_MS).unref();
}

function send(messages: WatcherMessage[]): void {
  pipe?.write(messages.map((message) => `${JSON.stringify(message)}\n`).join(''));
}

function startWatcher(): Socket | undefined {
  // Not inline, where a bundler would take it for an asset.
  const here = import.meta.url;
  const node = [process.execPath, fileURLToPath(new URL('watcher-process.js', here))];
  // Through a shell that ends at once, it is no child of ours: killing our tree of processes spares it.
  const [command, ...args] = existsSync('/bin/sh') ? ['/bin/sh', '-c', '"$@" &', 'sh', ...node] : node;
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('NODE_'));
  try {
    // In a single executable application, execPath would start the application again.
    if (process.getBuiltinModule('node:sea').isSea()) return undefined;
    const child = spawn(command, args, {
      cwd: '/',
      detached: true,
      env: { ...Object.fromEntries(inherited), NODE_V8_COVERAGE: '', ELECTRON_RUN_AS_NODE: '1' },
      stdio: ['ignore', 'ignore', 'ignore', 'pipe'],
      windowsHide: true,
    });
    child.on('error', () => {}).unref();
    const socket = child.stdio[3] as Socket;
    // If the watcher dies, the next store starts another.
    socket.on('error', () => {});
    socket.on('close', () => {
      if (pipe === socket) pipe = undefined;
    });
    return socket.unref();
  } catch {
    return undefined;
  }
}
