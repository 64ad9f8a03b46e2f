// The dependencies that are CommonJS. `require` loads them sooner than `import`, which must first start a parser to
// find their exports, and it can wait until an optional one is needed.

import { createRequire } from 'node:module';

/** A C function. A typed array is passed as a pointer to its own memory. */
export type NativeFunction = (...args: (number | bigint | ArrayBufferView)[]) => number;

/** A loaded shared library. `func` throws if it lacks the function. */
export interface NativeLibrary {
  func(declaration: string): NativeFunction;
}

/** The part of koffi that is used here. */
export interface Koffi {
  /** Loads a shared library, or with null gives what the process has loaded. */
  load(path: string | null): NativeLibrary;
  address(memory: ArrayBufferView): bigint;
  errno(): number;
  os: { errno: Record<string, number> };
}

/** The optional ones are described here, since the build can't count on their own types. */
interface Packages {
  piscina: typeof import('piscina');
  tmp: typeof import('tmp');
  koffi: Koffi;
  '@node-rs/crc32': Record<'crc32' | 'crc32c', (bytes: Uint8Array, seed: number) => number>;
}

/** Loads a package. An optional one throws if it is not installed, or has no build for this system. */
export function loadPackage<Name extends keyof Packages>(name: Name): Packages[Name] {
  // Not inline, where a bundler would try to follow it.
  const here = import.meta.url;
  return createRequire(here)(name);
}
