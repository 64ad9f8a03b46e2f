// Node loads the package's ES modules for `require` too, through the `module-sync` condition. A loader
// that knows only CommonJS, such as Jest's, takes the `require` condition and gets one of these files,
// which hands the job back to Node. So a process only ever holds one copy of the library.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, posix } from 'node:path';

const entry = (specifier) => `'use strict';
// For loaders that know only CommonJS, such as Jest's: Node's own loader loads the ES module.
const host = require('node:vm').runInThisContext('process');
if (!host.features.require_module) {
  throw new Error("require('${specifier}') needs Node 20.19, 22.12 or later, without --no-experimental-require-module. Or use import.");
}
module.exports = host.getBuiltinModule('node:module').createRequire(__filename)('${specifier}');
`;

const declaration = (
  module,
) => `// @ts-ignore: "module": "node16" does not know that an ES module can be required.
export * from './${module}';
`;

/** Writes the target of each `require` condition in package.json, and its declarations. */
export function writeCommonJsEntries() {
  const { name, exports } = JSON.parse(readFileSync('package.json', 'utf8'));
  for (const [subpath, targets] of Object.entries(exports)) {
    if (!targets.require || !existsSync(targets.default)) continue;
    writeFileSync(targets.require, entry(posix.join(name, subpath)));
    writeFileSync(targets.require.replace(/\.cjs$/, '.d.cts'), declaration(basename(targets.default)));
  }
}
