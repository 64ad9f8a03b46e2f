import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalid } from '../errors/errors.js';
import type { Attributes } from '../folder/manifest.js';
import type { WorkerPool } from '../pool/worker-pool.js';
import type { CompressionOption } from '../storage/compression.js';

/** Options that belong to one use of a store, and are given again to `open`. */
export interface AccessOptions<T = unknown> {
  /** Checks or converts each value given by the caller before it is stored. A throw rejects the write. */
  convert?(value: unknown): T;
  /** The URL or path of a module that exports `encode(value)` and `decode(stored)`, for class instances. */
  codec?: string | URL;
  /**
   * Compresses elements as they are written. The store remembers it, and what is computed from the store inherits
   * it; `false` turns it off. The default is none. Given to `open`, it applies until the store is closed.
   */
  compression?: CompressionOption;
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
