import { lstat, realpath, stat } from 'node:fs/promises';
import { dirname, isAbsolute, relative, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { codeOf, failure, messageOf, printable, show } from '../errors/errors.js';
import { checkLimit } from '../errors/limits.js';
import { readManifest } from '../folder/manifest.js';
import { type JobSpec, type KernelSpec, kernelsOf, type StoreRef } from '../messages/job.js';
import type { Item } from '../messages/tasks.js';
import type { Runs } from '../shapes/runs.js';
import { slotFolder } from '../storage/file-names.js';
import { newToken } from '../storage/small-files.js';
import type { Coding } from '../values/message-coder.js';
import { targetsOf } from './item-ranges.js';

/** A subfolder has at least this many slots, so checking one slot in this many checks every subfolder. */
const SLOT_STRIDE = 1000;

/** What a worker may touch. Both folders are real paths. */
export interface Bounds {
  root: string;
  kernels: string;
  allowInline: boolean;
}

/**
 * Keeps one call within a worker's bounds. It rewrites each path that it admits to the real one, so that what is
 * used is what was checked.
 */
export class Confinement {
  /** The modules that were admitted, each with a stamp that changes when the file does. */
  readonly modules = new Map<string, string>();
  readonly #bounds: Bounds;
  readonly #plainFolders = new Set<string>();

  constructor(bounds: Bounds) {
    this.#bounds = bounds;
  }

  /** Admits all the code and the stores that a job's description names. */
  async admitSpec({ sources, stages, combine, target, codec }: JobSpec): Promise<void> {
    for (const kernel of kernelsOf({ stages, combine })) await this.#admitKernel(kernel);
    for (const source of sources) {
      await this.admitStore(source.store as StoreRef);
      await this.#admitCoding(source.codec);
    }
    if (target) await this.admitStore(target);
    await this.#admitCoding(codec);
  }

  /** Admits a store that lies under the root, and is the one that the caller has. */
  async admitStore(store: StoreRef): Promise<void> {
    const name = `the store ${printable(store.folder)}`;
    const unseen = (reason: string): never => {
      throw refusal(`It can't see ${name}: ${reason}. Mount the shared folder at the same path everywhere.`);
    };
    const folder = await realpath(store.folder).catch((error: unknown) => unseen(reasonFor(error)));
    if (!isUnder(this.#bounds.root, folder)) {
      throw refusal(
        `It may not touch ${name}, which is outside its --root, ${printable(this.#bounds.root)}. Make the store there, with the path option.`,
      );
    }
    const { id } = await readManifest(folder, false).catch((error: unknown) => unseen(reasonFor(error)));
    if (id !== store.id) unseen('a different store is at that path');
    Object.assign(store, { folder, token: newToken(), followLinks: false });
  }

  /** Admits the subfolders that a job's items lie in. */
  async admitItems({ sources, target }: JobSpec, items: Item[]): Promise<void> {
    const columns = sources.map(({ store }, n) => ({ store, slots: items.map((item) => item.operands[n]) }));
    if (target) columns.push({ store: target, slots: targetsOf(items) });
    for (const { store, slots } of columns) {
      if (!slots.every(Number.isSafeInteger)) throw refusal('Its ranges do not match its description.');
      await this.#admitSlots(store as StoreRef, slots as number[]);
    }
  }

  async #admitKernel({ code, inputs }: KernelSpec): Promise<void> {
    if ('builtin' in code)
      throw refusal(`It does not run ${show(code.builtin)}. Leave out the executor for this call.`);
    if (!('source' in code)) await this.#admitModule(code, 'kernel');
    else if (!this.#bounds.allowInline) {
      throw refusal(
        'It runs no inline kernel, which is code sent through Redis. Put the function in a module under --kernels and pass kernel(url), or start the worker with --allow-inline.',
      );
    }
    for (const { store, codec, assigned } of Object.values(inputs)) {
      await this.admitStore(store as StoreRef);
      await this.#admitSlots(store as StoreRef, sample(assigned));
      await this.#admitCoding(codec);
    }
  }

  async #admitCoding(coding: Coding = []): Promise<void> {
    for (const codec of [coding].flat()) await this.#admitModule(codec, 'codec');
  }

  async #admitModule(module: { url: string }, kind: string): Promise<void> {
    const { kernels } = this.#bounds;
    const name = `the ${kind} ${show(module.url)}`;
    const path = module.url.startsWith('file:')
      ? await realpath(fileURLToPath(module.url)).catch((error: unknown) => {
          throw refusal(`It can't see ${name}: ${reasonFor(error)}. Put it at the same path everywhere.`);
        })
      : undefined;
    if (path === undefined || !isUnder(kernels, path))
      throw refusal(`It may not load ${name}, which is outside its --kernels, ${printable(kernels)}.`);
    const { mtimeMs, size } = await stat(path);
    this.modules.set(path, `${mtimeMs} ${size}`);
    const { search, hash } = new URL(module.url);
    module.url = pathToFileURL(path).href + search + hash;
  }

  /** Opening a file refuses a link only in the last part of its path, so the folders are checked here. */
  async #admitSlots({ folder: top }: StoreRef, slots: number[]): Promise<void> {
    for (const deepest of new Set(slots.map((slot) => slotFolder(top, slot)))) {
      for (let folder = deepest; folder.length > top.length; folder = dirname(folder)) {
        if (this.#plainFolders.has(folder)) continue;
        // One that is missing is made when it is needed.
        const stats = await lstat(folder).catch(() => undefined);
        if (stats?.isSymbolicLink())
          throw refusal(`${printable(folder)} is a link, which could lead out of its --root.`);
        if (stats) this.#plainFolders.add(folder);
      }
    }
  }
}

/** At least one slot from each folder that the runs reach. */
function sample(runs: Runs): number[] {
  const slots: number[] = [];
  for (let n = 0; n < runs.length; n += 2) {
    if (!Number.isSafeInteger(runs[n]) || !Number.isSafeInteger(runs[n + 1]))
      throw refusal('Its list of assigned elements is malformed.');
    checkLimit('elements', slots.length + (runs[n + 1] - runs[n]) / SLOT_STRIDE, 'An input');
    for (let slot = runs[n]; slot < runs[n + 1] - 1; slot += SLOT_STRIDE) slots.push(slot);
    slots.push(runs[n + 1] - 1);
  }
  return slots;
}

function isUnder(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return !isAbsolute(way) && way.split(sep)[0] !== '..';
}

function reasonFor(error: unknown): string {
  if (codeOf(error) === 'ENOENT') return 'it is not there';
  if (codeOf(error) === 'EACCES') return "permission is denied, so run the worker as the caller's user";
  return printable(messageOf(error));
}

function refusal(reason: string): Error {
  return failure('ERR_CLUSTER', reason);
}
