import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { test } from 'node:test';
import { ts } from './declarations.js';

const root = new URL('../../', import.meta.url);
const manifest = JSON.parse(readFileSync(new URL('package.json', root), 'utf8'));

/** From the bottom up. A layer imports from itself and from the rows before its own. */
const LAYERS = [
  ['protocol'],
  ['pool'],
  ['store'],
  ['compute'],
  ['array'],
  ['dict'],
  ['index.ts'],
  ['npy', 'bullmq'],
  ['cli'],
];
const EDGES = ['npy', 'bullmq', 'cli'];

/** Each source file's imports, those of types included: paths from the root, and package names. */
const imports = new Map(
  ['src', 'workers']
    .flatMap((top) => readdirSync(new URL(top, root), { recursive: true }).map((name) => `${top}/${name}`))
    .map((path) => path.replaceAll('\\', '/'))
    .filter((path) => path.endsWith('.ts'))
    .map((path) => [path, importsOf(path)]),
);

function importsOf(path) {
  const text = readFileSync(new URL(path, root), 'utf8');
  const names = ts.preProcessFile(text).importedFiles.map(({ fileName }) => fileName);
  const resolve = (name) => posix.join(posix.dirname(path), name).replace(/\.js$/, '.ts');
  return {
    files: names.filter((name) => name.startsWith('.')).map(resolve),
    packages: names.filter((name) => !/^(\.|node:)/.test(name)),
    /** What still is an import after compiling. */
    loaded: ts
      .preProcessFile(readFileSync(new URL(`dist/${path.replace(/\.ts$/, '.js')}`, root), 'utf8'))
      .importedFiles.map(({ fileName }) => (fileName.startsWith('.') ? resolve(fileName) : fileName)),
  };
}

const layerOf = (path) => (path.startsWith('workers/') ? 'workers' : path.split('/')[1]);
const rankOf = (layer) => LAYERS.findIndex((row) => row.includes(layer));

function mayImport(from, to) {
  const [upper, lower] = [layerOf(from), layerOf(to)];
  if (upper === lower) return true;
  if (upper === 'workers') return lower === 'protocol';
  return lower !== 'workers' && rankOf(lower) < rankOf(upper);
}

test('every source file is in a known layer', () => {
  const isKnown = (path) => layerOf(path) === 'workers' || rankOf(layerOf(path)) >= 0;
  assert.deepEqual(
    [...imports.keys()].filter((path) => !isKnown(path)),
    [],
  );
});

test('layers import downwards only, and the workers share only the protocol with the main thread', () => {
  const wrong = [...imports].flatMap(([from, { files }]) =>
    files.filter((to) => !mayImport(from, to)).map((to) => `${from} -> ${to}`),
  );
  assert.deepEqual(wrong, []);
});

function assertNoCycle(importsOf) {
  const cleared = new Set();
  function visit(path, chain) {
    assert(!chain.includes(path), `A cycle: ${[...chain.slice(chain.indexOf(path)), path].join(' -> ')}`);
    if (cleared.has(path) || !imports.has(path)) return;
    for (const next of importsOf(path)) visit(next, [...chain, path]);
    cleared.add(path);
  }
  for (const path of imports.keys()) visit(path, []);
  assert.equal(cleared.size, imports.size);
}

test('no module loads itself through others', () => assertNoCycle((path) => imports.get(path).loaded));

// An array's methods give pipelines and stored arrays, whose own methods take and give arrays.
test('only in src/array do types refer to each other in a circle', () =>
  assertNoCycle((path) => imports.get(path)[layerOf(path) === 'array' ? 'loaded' : 'files']));

test('the core imports only declared dependencies, and only the edges import the optional peers', () => {
  const wrong = [...imports].flatMap(([path, { packages }]) => {
    const isEdge = path.split('/').some((folder) => EDGES.includes(folder));
    const allowed = { ...manifest.dependencies, ...(isEdge && manifest.peerDependencies) };
    return packages.filter((name) => !Object.hasOwn(allowed, name)).map((name) => `${path} -> ${name}`);
  });
  assert.deepEqual(wrong, []);
});
