import { tmpdir } from 'node:os';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalid } from '../errors/errors.js';
import { type Attributes, checkAttributes } from '../folder/manifest.js';
import type { WorkerPool } from '../pool/worker-pool.js';
import { type CompressionOption, checkCompression } from '../storage/compression.js';
import { moduleUrl } from '../values/load-module.js';
import { checkOptions } from './check-options.js';

/** Options that belong to one use of a store, and are given again to `open`. */
export interface AccessOptions<T = unknown> {
  /** Checks or converts each value given by the caller before it is stored. A throw rejects the write. It does not see kernels' results. */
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

/** The absolute path of a folder, or a file, given by path or by file URL. */
export function absolutePath(path: unknown, name: string): string {
  if (path instanceof URL) return resolve(fileURLToPath(path));
  if (typeof path !== 'string' || path === '' || path.includes('\0'))
    throw invalid(name, 'a path or a file URL', path);
  return resolve(path);
}

/** Where captured options keep the system's temporary folder. */
export const TMPDIR = Symbol('tmpdir');

/** Options as they were at a call. */
export type CapturedOptions<Options> = Options & { [TMPDIR]: string };

/**
 * Checks and copies a call's options, with every path made absolute. A call that makes a store does this before
 * its first `await`, so that a later change to them, to the working directory or to `TMPDIR` does not affect it.
 */
export function captureOptions<Options extends object>(given: Options): CapturedOptions<Options> {
  checkOptions(given);
  const options = { [TMPDIR]: absolutePath(tmpdir(), 'TMPDIR'), ...given } as CapturedOptions<Options> &
    StoreOptions;
  // The options may be an instance of a class.
  for (
    let from = Object.getPrototypeOf(given);
    from && Object.getPrototypeOf(from);
    from = Object.getPrototypeOf(from)
  ) {
    for (const name of Object.getOwnPropertyNames(from)) {
      const value: unknown = name === 'constructor' ? undefined : Reflect.get(given, name);
      if (value !== undefined)
        Reflect.set(options, name, typeof value === 'function' ? value.bind(given) : value);
    }
  }
  const { name, path, codec, attributes, compression } = options;
  if (name !== undefined && /^\.{0,2}$|[/\\\0]/.test(name)) {
    throw invalid('name', 'the name of one folder, with its parent given as path', name);
  }
  if (path !== undefined) options.path = absolutePath(path, 'path');
  if (codec !== undefined) options.codec = moduleUrl(codec, 'codec');
  if (attributes !== undefined) options.attributes = checkAttributes(attributes);
  if (compression !== undefined) options.compression = checkCompression(compression) ?? false;
  return options;
}
