import { codeOf } from '../errors/errors.js';

/** In milliseconds, about two seconds in all. A refusal that lasts longer is reported. */
const PAUSES = [1, 2, 5, 10, 20, 50, 100, 200, 400, 400, 400, 400];

/**
 * How long to wait before repeating a call that failed, or undefined to give up. Windows refuses to replace
 * a file that a reader or a virus scanner has open, and to open one that is being removed.
 */
export function pauseBeforeRetry(error: unknown, attempt: number): number | undefined {
  const isBusy = process.platform === 'win32' && ['EPERM', 'EACCES', 'EBUSY'].includes(String(codeOf(error)));
  return isBusy ? PAUSES[attempt] : undefined;
}

/** Whether this system can sync a folder at all. Windows answers EPERM. */
export function canSyncFolders(): boolean {
  return process.platform !== 'win32';
}

/** Whether syncing a folder failed only because its file system has no such call, as on some network shares. */
export function isUnsupportedSync(error: unknown): boolean {
  return codeOf(error) === 'EINVAL' || codeOf(error) === 'ENOTSUP';
}
