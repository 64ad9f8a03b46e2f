import { failure, printable } from '../errors/errors.js';
import { LocalStorage } from './local-storage.js';
import { closing } from './small-files.js';
import type { Storage, StorageRef, StoredFile } from './storage.js';

/** Rebuilds a place from its description, on either thread. The signal ends a remote place's requests. */
export async function openStorage(ref: StorageRef, signal?: AbortSignal): Promise<Storage> {
  const { reach } = ref;
  if (!reach) return rebuild(ref, signal);
  const { confined, hasPrefix } = await import('./confined-storage.js');
  const mayFollow = (url: string): boolean => reach.urls.some((prefix) => hasPrefix(url, prefix));
  return confined(await rebuild(ref, signal, mayFollow), ref.kind === 'local', reach);
}

async function rebuild(
  ref: StorageRef,
  signal?: AbortSignal,
  mayFollow?: (url: string) => boolean,
): Promise<Storage> {
  if (ref.kind === 'local') return new LocalStorage(ref.path);
  const client = new (await import('./http-client.js')).HttpClient(signal, {}, mayFollow);
  if (ref.kind === 'http') return new (await import('./http-storage.js')).HttpStorage(ref, client);
  return new (await import('./s3-storage.js')).S3Storage(ref, client);
}

/** Opens a file, runs `work` on it, and closes it. Gives undefined if there is no such file. */
export async function withStoredFile<T>(
  storage: Storage,
  name: string,
  work: (file: StoredFile) => Promise<T>,
  head?: Uint8Array,
): Promise<T | undefined> {
  const file = await storage.open(name, head);
  return file && closing(work(file), () => file.close());
}

/** All of a file's bytes, or undefined if there is no such file. One past `maxBytes` is `ERR_LIMIT`. */
export function readWhole(storage: Storage, name: string, maxBytes: number): Promise<Buffer | undefined> {
  return withStoredFile(storage, name, async (file) => {
    if (file.size > maxBytes) {
      const path = storage.locate(name);
      const message = `${printable(path)} is past the limit of ${maxBytes.toLocaleString('en-US')} bytes.`;
      throw failure('ERR_LIMIT', message, { path });
    }
    const bytes = Buffer.allocUnsafe(file.size);
    await file.read([bytes], 0);
    return bytes;
  });
}
