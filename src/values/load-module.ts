import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { codeOf, failure, invalid, messageOf } from '../errors/errors.js';

/** A module's exports. */
export type Exports = Record<string, unknown>;

/** The URL of a module given by URL or by path. A relative path starts at the working directory. */
export function moduleUrl(module: unknown, name: string): string {
  const text: unknown = typeof module === 'object' && module !== null ? Reflect.get(module, 'href') : module;
  if (typeof text !== 'string' || text === '') throw invalid(name, 'the URL or the path of a module', module);
  // A scheme has two letters or more; `C:` is a drive.
  return /^[a-z][a-z\d+.-]+:/i.test(text) ? text : pathToFileURL(resolve(text)).href;
}

/** Loads an ES, CommonJS or TypeScript module, and returns whichever object has the export `name`. */
export async function loadModule(url: string, name: string): Promise<Exports> {
  const exports = await importOrRequire(url);
  const fallback = exports.default as Exports | undefined;
  return typeof exports[name] !== 'function' && typeof fallback?.[name] === 'function' ? fallback : exports;
}

async function importOrRequire(url: string): Promise<Exports> {
  try {
    return await import(url);
  } catch (cause) {
    const isTypeScript = /^file:.*\.[cm]?tsx?$/.test(url);
    if (!isTypeScript) throw cause;
    // In a worker, tsx may hook `require` and not `import`.
    const require = createRequire(url);
    if (require.extensions['.ts']) return require(fileURLToPath(url));
    if (codeOf(cause) !== 'ERR_UNKNOWN_FILE_EXTENSION') throw cause;
    const advice = 'Run under tsx or Node 22.18 and later, or point to the compiled JavaScript.';
    throw failure('ERR_INVALID_ARGUMENT', `${messageOf(cause)}. ${advice}`, { cause });
  }
}
