import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalid } from '../errors/errors.js';
import { remoteRef } from '../storage/remote-location.js';
import type { StorageRef } from '../storage/storage.js';

/** The absolute path of a file given by path or by file URL. */
export function filePath(file: unknown): string {
  if (file instanceof URL) return fileURLToPath(file);
  if (typeof file === 'string' && file !== '' && !file.includes('\0')) return resolve(file);
  throw invalid('The file', 'a path or a file URL', file);
}

/** The place that a path or a URL names. */
export function parseLocation(location: unknown): StorageRef {
  if (typeof location !== 'string' && !(location instanceof URL)) {
    throw invalid('The location', 'a path or a URL', location);
  }
  const isFileUrl = /^file:/i.test(String(location));
  return remoteRef(location) ?? { kind: 'local', path: filePath(isFileUrl ? new URL(location) : location) };
}
