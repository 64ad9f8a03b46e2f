import { failure, invalid, show } from '../errors/errors.js';

const TYPES = {
  cleanup: 'boolean',
  convert: 'function',
  durable: 'boolean',
  name: 'string',
  onProgress: 'function',
  progress: 'boolean',
  readOnly: 'boolean',
  resume: 'boolean',
  transfer: 'boolean',
};

/** What other libraries call the options that decide where a store is, and whether it is kept. */
const OTHER_NAMES = {
  path: ['dir', 'directory', 'folder', 'pathname', 'tmpdir'],
  'cleanup: false': ['keep', 'persist', 'persistent'],
};

/**
 * What a caller meant, by the letters that they wrote. Other unknown names pass, since a caller may hand
 * on its own options.
 */
const MEANINGS = new Map([
  ...[...Object.keys(TYPES), 'forceGc', 'path', 'shape', 'signal'].flatMap((name) =>
    slipsOf(name.toLowerCase()).map((slip) => [slip, name] as const),
  ),
  ...Object.entries(OTHER_NAMES).flatMap(([meant, names]) => names.map((name) => [name, meant] as const)),
]);

/** Ignoring one of these on a call would use more of the machine than the caller asked for. */
const POOL_OPTIONS = ['threads', 'cacheBytes', 'maxInFlightBytes'];

/** Throws if an option has the wrong type or name: `cleanup: 'false'` or `keep: true` must not remove a store. */
export function checkOptions(options: unknown): void {
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw invalid('options', 'an object', options);
  }
  for (const [name, value] of Object.entries(options)) {
    const meant = MEANINGS.get(name.toLowerCase().replace(/[_-]/g, '')) ?? name;
    if (meant !== name)
      throw failure('ERR_INVALID_ARGUMENT', `There is no option ${show(name)}. Did you mean ${meant}?`);
    if (POOL_OPTIONS.includes(name) && value !== undefined && !Reflect.get(options, 'pool')) {
      const message = `${name} is an option of a pool. Pass { pool: new WorkerPool({ ${name} }) }.`;
      throw failure('ERR_INVALID_ARGUMENT', message);
    }
    const type = Object.hasOwn(TYPES, name) && TYPES[name as keyof typeof TYPES];
    if (type && value !== undefined && typeof value !== type) throw invalid(name, `a ${type}`, value);
    if (name === 'signal' && value !== undefined && typeof value?.throwIfAborted !== 'function') {
      throw invalid(name, 'an AbortSignal', value);
    }
  }
}

/** A word as it is, with any one letter dropped or doubled, and with any two neighbours swapped. */
function slipsOf(word: string): string[] {
  return [...word].flatMap((letter, n) => {
    const [before, after] = [word.slice(0, n), word.slice(n + 1)];
    return [
      before + after,
      before + letter + letter + after,
      before + after.slice(0, 1) + letter + after.slice(1),
    ];
  });
}
