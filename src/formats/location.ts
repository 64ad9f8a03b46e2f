import { dirname } from 'node:path';
import type { StorageRef } from '../storage/storage.js';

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
