import { realpath } from 'node:fs/promises';
import { isAbsolute, relative, sep } from 'node:path';
import { unescape as decodeLeniently } from 'node:querystring';
import { failure, printable } from '../errors/errors.js';
import { ignoring } from './file-system.js';
import type { Reach, Storage } from './storage.js';

/** Whether a path is a folder, or lies in it. It follows no link. */
export function isUnder(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return !isAbsolute(way) && way.split(sep)[0] !== '..';
}

/** Whether an `http:`, `https:` or `s3:` URL starts with all the parts of a prefix, and does not climb out again. */
export function hasPrefix(url: string, prefix: string): boolean {
  const [parts, wanted] = [url, prefix.replace(/\/+$/, '')].map(partsOf);
  // A server may decode a path, even twice, before it resolves the dots.
  const climbs = (part: string): boolean => /(^|[/\\])\.\.($|[/\\;])/.test(decodeLeniently(part));
  return wanted.every((part, n) => part === parts[n]) && !parts.some(climbs);
}

/** A place that can only be read, and only where its names really lead to somewhere within reach. */
export function confined(storage: Storage, isLocal: boolean, { root, urls }: Reach): Storage {
  const refuse = (name: string, why: string): never => {
    throw failure('ERR_CLUSTER', `A worker may not use ${printable(storage.locate(name))}, which ${why}.`);
  };
  const readOnly = async (name: string): Promise<never> => refuse(name, 'it can only read');
  return {
    locate: (name) => storage.locate(name),
    async open(name, head) {
      const location = storage.locate(name);
      if (!isLocal && !urls.some((prefix) => hasPrefix(location, prefix)))
        refuse(name, 'is outside its --allow-url');
      if (isLocal) {
        const real =
          isUnder(root, location) && (await realpath(location).catch(ignoring('ENOENT', 'ENOTDIR', 'ELOOP')));
        if (real === undefined) return undefined;
        if (!real || !isUnder(root, real)) refuse(name, `leads out of its --root, ${printable(root)}`);
      }
      return storage.open(name, head);
    },
    write: readOnly,
    remove: readOnly,
    list: readOnly,
  };
}

function partsOf(url: string): string[] {
  if (url.startsWith('s3://')) return url.split('/');
  const { origin, pathname } = new URL(url);
  return [origin, ...(pathname === '/' ? [] : pathname.split('/').map((part) => decodeLeniently(part)))];
}
