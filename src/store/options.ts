import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { WorkerPool } from '../pool/worker-pool.js';
import { failure, invalid } from '../protocol/errors.js';
import type { Attributes } from './manifest.js';

/** Options that belong to one use of a store, and are given again to `open`. */
export interface AccessOptions<T = unknown> {
  /** Checks or converts each value given by the caller before it is stored. A throw rejects the write. */
  convert?(value: unknown): T;
  /** The URL or path of a module that exports `encode(value)` and `decode(stored)`, for class instances. */
  codec?: string | URL;
  /** Sync each write to the device before its promise resolves, so that it survives a power cut. */
  durable?: boolean;
  /** The pool that does the work. */
  pool?: WorkerPool;
}

/** Where and how a new store is made. */
export interface StoreOptions<T = unknown> extends AccessOptions<T> {
  /** The parent folder, made if it is missing. The default is the system's temporary folder. */
  path?: string | URL;
  /** A fixed name for the store's folder, in place of a random one. The store is then kept by default. */
  name?: string;
  /** Whether the store is removed when it is closed or the process ends. True unless it has a `name`. */
  cleanup?: boolean;
  /** Small facts to keep with the store, as JSON. */
  attributes?: Attributes;
}

/** How a kept store is opened. */
export interface OpenOptions<T = unknown> extends AccessOptions<T> {
  /** Take no lock and write nothing, so that it works beside a writer and on a read-only folder. */
  readOnly?: boolean;
}

const TYPES = {
  cleanup: 'boolean',
  convert: 'function',
  durable: 'boolean',
  name: 'string',
  onProgress: 'function',
  progress: 'boolean',
  readOnly: 'boolean',
  resume: 'boolean',
  transfer: 'boolean',
};

/**
 * Option names by their letters alone, and with two neighbouring letters swapped. Other unknown names pass,
 * since a caller may hand on its own options.
 */
const SPELLINGS = new Map(
  [...Object.keys(TYPES), 'forceGc', 'path'].flatMap((name) => {
    const letters = name.toLowerCase();
    const swaps = Array.from(
      letters.slice(1),
      (next, n) => letters.slice(0, n) + next + letters[n] + letters.slice(n + 2),
    );
    return [letters, ...swaps].map((spelling) => [spelling, name] as const);
  }),
);

/** Ignoring one of these on a call would use more of the machine than the caller asked for. */
const POOL_OPTIONS = ['threads', 'cacheBytes', 'maxInFlightBytes'];

/** Throws if an option has the wrong type or spelling: `cleanup: 'false'` or `cleanUp: false` must not remove a store. */
export function checkOptions(options: unknown): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw invalid('options', 'an object', options);
  }
  for (const [name, value] of Object.entries(options)) {
    const meant = SPELLINGS.get(name.toLowerCase().replace(/[_-]/g, '')) ?? name;
    if (meant !== name)
      throw failure('ERR_INVALID_ARGUMENT', `There is no option ${name}. Did you mean ${meant}?`);
    if (POOL_OPTIONS.includes(name) && value !== undefined && !Reflect.get(options, 'pool')) {
      const message = `${name} is an option of a pool. Pass { pool: new WorkerPool({ ${name} }) }.`;
      throw failure('ERR_INVALID_ARGUMENT', message);
    }
    const type = Object.hasOwn(TYPES, name) && TYPES[name as keyof typeof TYPES];
    if (type && value !== undefined && typeof value !== type) throw invalid(name, `a ${type}`, value);
    if (name === 'signal' && value !== undefined && typeof value?.throwIfAborted !== 'function') {
      throw invalid(name, 'an AbortSignal', value);
    }
  }
}

/** The absolute path of a folder given by path or by file URL. */
export function absolutePath(path: unknown, name: string): string {
  if (path instanceof URL) return resolve(fileURLToPath(path));
  if (typeof path !== 'string' || path === '' || path.includes('\0'))
    throw invalid(name, 'the path of a folder', path);
  return resolve(path);
}

/** Throws unless a name is that of one folder. */
export function checkName(name: string | undefined): void {
  if (name !== undefined && /^\.{0,2}$|[/\\\0]/.test(name)) {
    throw invalid('name', 'the name of one folder, with its parent given as path', name);
  }
}
