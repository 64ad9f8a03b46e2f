// The other end of the pipe in watcher.ts. Most watchers have nothing to do, so the rest is loaded only if needed.

import { Socket } from 'node:net';
import type { WatcherMessage } from './watcher.js';

// A service manager sends these to every process of a service. This one ends by itself, just after its owner.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => {});

const watched = new Map<string, WatcherMessage[1]>();
let unfinished = '';

new Socket({ fd: 3, writable: false })
  .setEncoding('utf8')
  .on('data', (text: string) => {
    const lines = (unfinished + text).split('\n');
    unfinished = lines.pop() ?? '';
    for (const line of lines) {
      const [lock, state]: WatcherMessage = JSON.parse(line);
      if (state === 'released') watched.delete(lock);
      else watched.set(lock, state);
    }
  })
  .on('error', () => {})
  .on('close', async () => {
    for (const [lock, state] of watched) {
      const { cleanUpAfterOwner } = await import('./sweep.js');
      await cleanUpAfterOwner(lock, state === 'unnamed').catch(() => {});
    }
  });
