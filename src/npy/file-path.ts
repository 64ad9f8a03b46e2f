import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { invalid } from '../errors/errors.js';

/** The absolute path of a file given by path or by file URL. */
export function filePath(file: unknown): string {
  if (file instanceof URL) return fileURLToPath(file);
  if (typeof file === 'string' && file !== '' && !file.includes('\0')) return resolve(file);
  throw invalid('The file', 'a path or a file URL', file);
}
