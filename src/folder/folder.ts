import { rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { codeOf, failure, printable } from '../errors/errors.js';
import { loadPackage } from '../memory/packages.js';
import { explained, fileSystem } from '../storage/file-system.js';
import { syncFolder } from '../storage/small-files.js';
import { isBlankLog } from './index-log.js';
import { acquireLock, filesOf, LOCK_NAME, releaseLock, setDisposable } from './lock.js';
import { removeTree, removeTreeNow } from './remove-tree.js';
import { removeIfAbandoned, sweepOnce } from './sweep.js';
import { unwatch, watch } from './watcher.js';

const tmp = loadPackage('tmp');

/** Where a new store goes. */
export interface Site {
  parent: string;
  name: string | undefined;
  /** Whether the folder goes when it is closed, or its process ends. */
  temporary: boolean;
  /** Whether it does so until {@link Folder.keep}. */
  isProvisional: boolean;
  durable: boolean;
}

/** A store's folder, held by its one writer. */
export class Folder {
  /** The folders to release at exit. If the process ends in any other way, the watcher does it. */
  static readonly #held = new Set<Folder>();

  readonly path: string;
  #disposable: boolean;
  #lock: string | undefined;
  #sweep: Promise<void> | undefined;

  private constructor(path: string, disposable: boolean) {
    this.path = path;
    this.#disposable = disposable;
    if (Folder.#held.size === 0) process.on('exit', Folder.#releaseAll);
    Folder.#held.add(this);
  }

  /** Makes and locks a folder. A named one may exist already, if it is empty. */
  static async create({ parent, name, temporary, isProvisional, durable }: Site): Promise<Folder> {
    const disposable = temporary || isProvisional;
    const firstMade = await fileSystem.makeFolder(parent, { recursive: true });
    const sweep = sweepOnce(parent);
    const path = name === undefined ? makeRandomFolder(parent) : join(parent, name);
    if (name !== undefined) await sweep;
    const isOurs = name === undefined || (await makeNamedFolder(path, temporary));
    // Until it is locked and found empty, a named folder could be someone else's.
    const folder = new Folder(path, name === undefined);
    folder.#sweep = sweep;
    try {
      await folder.#acquire(name === undefined && disposable, name === undefined);
      if (name !== undefined) {
        await assertEmpty(path);
        if (temporary && !isOurs) await fileSystem.makePrivate(path);
        if (disposable) await setDisposable(folder.#lock as string, true);
      }
      folder.#disposable = disposable;
      if (durable) await syncParents(path, firstMade ?? path);
    } catch (error) {
      await folder.release().catch(() => {});
      if (isOurs) await fileSystem.removeFolder(path).catch(() => {});
      throw error;
    }
    return folder;
  }

  /** Locks an existing store's folder. */
  static async open(path: string): Promise<Folder> {
    const folder = new Folder(path, false);
    try {
      // A writer that had no time to unlock may have left temporary stores too.
      if (await folder.#acquire(false, false)) folder.#sweep = sweepOnce(dirname(path));
    } catch (error) {
      folder.#forget();
      throw error;
    }
    return folder;
  }

  /** Whether the folder goes when it is released. */
  get isDisposable(): boolean {
    return this.#disposable;
  }

  /** Makes a disposable folder a kept one. */
  async keep(): Promise<void> {
    await setDisposable(this.#lock as string, false);
    this.#disposable = false;
  }

  /** Makes the folder go when it is released. */
  condemn(): void {
    this.#disposable = true;
  }

  /** Removes a disposable folder, and unlocks a kept one. If that fails, it is tried again at exit. */
  async release(): Promise<void> {
    if (this.#disposable) await removeTree(this.path);
    if (this.#lock) await releaseLock(this.#lock);
    this.#forget();
    await this.#sweep;
  }

  #acquire(disposable: boolean, isUnnamed: boolean): Promise<boolean> {
    return acquireLock(this.path, disposable, (lock) => {
      watch(lock, isUnnamed);
      if (this.#lock) unwatch(this.#lock);
      this.#lock = lock;
    });
  }

  #forget(): void {
    if (this.#lock) unwatch(this.#lock);
    Folder.#held.delete(this);
    if (Folder.#held.size === 0) process.off('exit', Folder.#releaseAll);
  }

  static #releaseAll(): void {
    for (const folder of Folder.#held) {
      try {
        if (folder.#disposable) removeTreeNow(folder.path);
        else if (folder.#lock) for (const file of filesOf(folder.#lock)) rmSync(file, { force: true });
        folder.#forget();
      } catch {}
    }
  }
}

function makeRandomFolder(parent: string): string {
  try {
    return tmp.dirSync({ tmpdir: parent, prefix: 'sea', mode: 0o700, keep: true }).name;
  } catch (error) {
    throw explained(error, join(parent, 'sea'));
  }
}

/**
 * Runs `work` with a private folder under `parent`. The folder goes the way of a temporary store: it is
 * removed afterwards, at exit or, if the process is killed, by a later sweep.
 */
export async function withWorkspace<T>(parent: string, work: (folder: string) => Promise<T>): Promise<T> {
  const folder = await Folder.create({
    parent,
    name: undefined,
    temporary: true,
    isProvisional: false,
    durable: false,
  });
  try {
    return await work(folder.path);
  } finally {
    // It is tried again at exit, and must not hide how the work went.
    await folder.release().catch(() => {});
  }
}

/** Returns whether the folder is new. */
async function makeNamedFolder(path: string, isPrivate: boolean): Promise<boolean> {
  await removeIfAbandoned(path);
  try {
    await fileSystem.makeFolder(path, { mode: isPrivate ? 0o700 : 0o777 });
    return true;
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw error;
    await assertEmpty(path);
    return false;
  }
}

async function assertEmpty(path: string): Promise<void> {
  const isFolder = (await fileSystem.probe(path)).isDirectory();
  // A writer that was killed before it described its store leaves these only.
  const leftovers = /^(store\.[\da-f]{12}\.tmp|index\.log)$/;
  const names = isFolder ? (await fileSystem.list(path)).map(({ name }) => name) : undefined;
  if (names?.every((name) => LOCK_NAME.test(name) || leftovers.test(name)) && (await isBlankLog(path)))
    return;
  const message = `${printable(path)} already exists and is not an empty folder. Open it with open(), remove it, or choose another name.`;
  throw failure('EEXIST', message, { path });
}

async function syncParents(path: string, firstMade: string): Promise<void> {
  for (
    let folder = path;
    folder.length >= firstMade.length && folder !== dirname(folder);
    folder = dirname(folder)
  ) {
    await syncFolder(dirname(folder));
  }
}
