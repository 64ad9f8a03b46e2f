// Every entry point imports this module, so this gives the declarations the types of Node.
/// <reference types="node" preserve="true" />

declare const __webpack_require__: unknown;

// The workers, ours and piscina's, are files of their own, which a bundler leaves behind. Each entry point
// imports this module first, so that a bundle says so before a dependency fails obscurely or hangs.
// In a bundle `import.meta.url` is the bundle's, or missing; webpack alone fills in the original.
if (typeof __webpack_require__ === 'function' || !/\/messages\/worker-url\.js(\?|$)/.test(import.meta.url)) {
  throw new Error(
    "serialized-element-arrays can't be bundled, because its worker threads load their own files. Mark it " +
      'as external (for esbuild, --external:serialized-element-arrays) and install it beside the bundle.',
  );
}

/** The URL of a compiled module in workers/. */
export function workerUrl(path: string): URL {
  // Not inline, where a bundler would take it for an asset and fail before the check above can explain.
  const here = import.meta.url;
  return new URL(`../../workers/${path}`, here);
}
