// The files behind the `require` conditions. Node can require an ES module, but some loaders that stand in
// for it can't, such as Jest's. These files hand the job back to Node, so no second build is needed and
// a process holds one copy of the library.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';

const entry = (name, module) => `'use strict';
// Loads the ES module with Node's own loader, whichever loader is running this file.
const host = require('node:vm').runInThisContext('process');
if (!host.features.require_module) {
  throw new Error("require('${name}') needs Node 20.19, 22.12 or later, without --no-experimental-require-module. Or use import.");
}
const { createRequire } = host.getBuiltinModule('node:module');
// By name, because in a bundle this file is no longer beside the module.
const manifest = createRequire(__filename).resolve('${name}/package.json');
module.exports = createRequire(manifest)('${module}');
`;

const declaration = (
  module,
) => `// @ts-ignore: "module": "node16" does not know that an ES module can be required.
export * from './${basename(module)}';
`;

/** Writes the target of each `require` condition in package.json, and its declarations. */
export function writeCommonJsEntries() {
  const { name, exports } = JSON.parse(readFileSync('package.json', 'utf8'));
  for (const targets of Object.values(exports)) {
    if (!targets.require || !existsSync(targets.default)) continue;
    writeFileSync(targets.require, entry(name, targets.default));
    writeFileSync(targets.require.replace(/\.cjs$/, '.d.cts'), declaration(targets.default));
  }
}
