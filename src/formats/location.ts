import { dirname, resolve } from 'node:path';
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

/** The place of a name inside another. */
export function childRef(ref: StorageRef, name: string): StorageRef {
  const below = (path: string, part: string): string => `${path.replace(/\/$/, '')}/${part}`;
  if (ref.kind === 'local') return { ...ref, path: below(ref.path, name) };
  if (ref.kind === 's3') return { ...ref, key: ref.key === '' ? name : below(ref.key, name) };
  return { ...ref, url: below(ref.url, name.split('/').map(encodeURIComponent).join('/')) };
}

/** The folder that a file is in. */
export function parentRef(ref: StorageRef): StorageRef {
  const above = (path: string): string => path.slice(0, Math.max(0, path.lastIndexOf('/')));
  if (ref.kind === 'local') return { ...ref, path: dirname(ref.path) };
  return ref.kind === 's3' ? { ...ref, key: above(ref.key) } : { ...ref, url: above(ref.url) };
}
