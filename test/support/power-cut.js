import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { scratchFolder } from './scratch.js';
import { interceptedPool } from './seams.js';

/**
 * A pool whose syncs under `root` are recorded, with the main thread's. `cuts()` then yields what a power cut
 * would have left at each moment, as a folder, with the number of `mark()` calls made before it. A file keeps
 * only the bytes that were synced. Each moment comes twice: with only the synced names, and with all of them.
 */
export async function recordedPool(t) {
  const [root, notes] = [scratchFolder(t), scratchFolder(t)];
  const setting = { root, notes };
  const pool = await interceptedPool(t, import.meta.url, setting);
  function* cuts() {
    const state = { bytes: {}, synced: {}, live: {} };
    const seen = new Set();
    let marks = 0;
    for (const line of fs.readFileSync(join(notes, 'events'), 'utf8').trim().split('\n')) {
      const [kind, inode, data] = JSON.parse(line);
      if (kind === 'mark') marks++;
      else state[kind][inode] = data;
      for (const names of [state.synced, state.live]) {
        const tree = treeOf(fs.statSync(root).ino, names, state.bytes);
        const id = JSON.stringify([marks, tree]);
        if (seen.has(id)) continue;
        seen.add(id);
        yield { marks, folder: build(join(notes, `cut-${seen.size}`), tree) };
      }
    }
  }
  return { pool, root, cuts, mark: () => note(setting, ['mark']) };
}

export function intercept(name, call, args, setting) {
  // What is synced is what was there when the sync began.
  const path = name === 'sync' ? args[0].path : args[0];
  const isWatched = String(path).startsWith(setting.root);
  const synced = name === 'sync' && isWatched && describe(path, 'synced', setting);
  return call(...args).then((result) => {
    if (synced) note(setting, synced);
    if (isWatched && path !== setting.root && ['rename', 'remove', 'makeFolder'].includes(name)) {
      note(setting, describe(dirname(path), 'live', setting));
    }
    return result;
  });
}

function describe(path, kind, { notes }) {
  const identify = (entry) => {
    const stats = fs.statSync(entry);
    const pin = join(notes, `pin-${stats.ino}`);
    // A second link keeps the inode's number from being given to another file.
    if (stats.isFile() && !fs.existsSync(pin)) fs.linkSync(entry, pin);
    return [stats.ino, stats.isFile()];
  };
  const [inode, isFile] = identify(path);
  if (isFile) return ['bytes', inode, fs.readFileSync(path, 'base64')];
  return [kind, inode, fs.readdirSync(path).map((name) => [name, ...identify(join(path, name))])];
}

function note({ notes }, event) {
  fs.appendFileSync(join(notes, 'events'), `${JSON.stringify(event)}\n`);
}

function treeOf(folder, names, bytes) {
  return (names[folder] ?? []).map(([name, inode, isFile]) => [
    name,
    isFile ? (bytes[inode] ?? '') : treeOf(inode, names, bytes),
  ]);
}

function build(folder, tree) {
  fs.mkdirSync(folder);
  for (const [name, node] of tree) {
    if (Array.isArray(node)) build(join(folder, name), node);
    else fs.writeFileSync(join(folder, name), node, 'base64');
  }
  return folder;
}
