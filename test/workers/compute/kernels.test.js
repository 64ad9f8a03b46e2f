import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { kernel } from 'serialized-element-arrays';
import { LIBRARY } from '../../support/program.js';
import { scratchFolder } from '../../support/scratch.js';
import { sharedPool } from '../../support/shared-pool.js';

const { store } = sharedPool({ threads: 1 });

/** Writes files to a new folder, and returns a function that gives their paths. */
function project(t, files) {
  const folder = scratchFolder(t);
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  return (name) => join(folder, name);
}

async function resultOf(given) {
  const [result] = await (await store([3])).lazy().map(given).toArray();
  return result;
}

async function failureOf(given) {
  const error = await resultOf(given).then(assert.fail, (reason) => reason);
  assert.equal(error.code, 'ERR_KERNEL');
  return error;
}

test('an inline kernel may be written in any form', async () => {
  function named(x) {
    return x === 0 ? 0 : 2 + named(x - 1);
  }
  const object = {
    method(x) {
      return 2 * x; // A comment in the last line.
    },
    async 'quoted name'(x) {
      return 2 * x;
    },
  };
  for (const form of [(x) => 2 * x, named, ...Object.values(object)]) assert.equal(await resultOf(form), 6);
});

test('a module kernel may be ES or CommonJS, by URL or by path, and may import', async (t) => {
  const file = project(t, {
    'a #%.mjs': "import { twice } from './b.cjs'; export default twice; export const next = (x) => x + 1;",
    'b.cjs': 'exports.twice = (x) => 2 * x;',
    'c.cjs': 'module.exports = Object.fromEntries([["negate", (x) => -x]]);',
  });
  assert.equal(await resultOf(kernel(pathToFileURL(file('a #%.mjs')))), 6);
  assert.equal(await resultOf(kernel(file('a #%.mjs'), 'next')), 4);
  assert.equal(await resultOf(kernel(file('c.cjs'), 'negate')), -3);
});

test('the message of a module kernel that throws has its file and line', async (t) => {
  const file = project(t, {
    'é $&.mjs': '\nexport default (x) => x.map(Math.abs);',
    'b.cjs': '\n\nmodule.exports = (x) => JSON.parse("{" + x);',
  });
  for (const [name, line] of [
    ['é $&.mjs', 2],
    ['b.cjs', 3],
  ]) {
    const { message } = await failureOf(kernel(file(name)));
    assert.ok(message.endsWith(`${name}:${line})`), message);
  }
});

test("a kernel that can't be loaded says why", async (t) => {
  const file = project(t, { 'a.mjs': 'export const real = 1;', 'broken.mjs': 'export default (' });
  assert.match((await failureOf(kernel(file('a.mjs'), 'typo'))).message, /no function named 'typo'.*'real'/);
  assert.equal((await failureOf(kernel(file('none.mjs')))).cause.code, 'ERR_MODULE_NOT_FOUND');
  assert.equal((await failureOf(kernel(file('broken.mjs')))).cause.name, 'SyntaxError');
  const array = await store([1]);
  await assert.rejects(array.map(Math.abs), { code: 'ERR_KERNEL', message: /built-in or bound/ });
  await assert.rejects(array.map('(x) => x'), { code: 'ERR_INVALID_ARGUMENT' });
  assert.throws(() => kernel(undefined), { code: 'ERR_INVALID_ARGUMENT' });
});

test('a closure variable or an import is named, with the ways around it', async () => {
  const factor = 2;
  const { message } = await failureOf((x) => x * factor);
  assert.match(message, /factor is not defined.*closure.*args.*kernel\(url\)/);
  assert.match((await failureOf(() => import.meta.url)).message, /import\.meta.*kernel\(url\)/);
  assert.match((await failureOf(() => import('./mine.js'))).message, /kernel\(url\)/);
  const instrumented = new Function('x', 'cov_1abc().f[0]++; return x;');
  assert.match((await failureOf(instrumented)).message, /coverage tool/);
});

test("a kernel's error arrives with its class, stack, fields and cause", async () => {
  const error = await failureOf(function thrower() {
    const inner = Object.assign(new Error('inner'), { name: 'ParseError' });
    throw Object.assign(new RangeError('\x1b[2Jbad', { cause: inner }), {
      code: 'E_MINE',
      at: { line: 4 },
      retry() {},
    });
  });
  assert.equal(error.index, 0);
  assert.match(error.message, /^Element 0 made the kernel throw: \\u001b\[2Jbad \(in \P{Cc}+\)$/u);
  const { cause } = error;
  assert.ok(cause instanceof RangeError);
  assert.deepEqual(
    [cause.message, cause.code, cause.at, cause.cause.name],
    ['\x1b[2Jbad', 'E_MINE', { line: 4 }, 'ParseError'],
  );
  assert.match(cause.stack, /at thrower/);
});

test('whatever is thrown, the call rejects', async () => {
  assert.equal((await failureOf(() => Promise.reject(null))).cause, null);
  assert.deepEqual((await failureOf(() => Promise.reject({ status: 4 }))).cause, { status: 4 });
  assert.equal((await failureOf(() => Promise.reject(Symbol('s')))).cause, 'Symbol(s)');
  const { cause } = await failureOf(() => {
    const error = new Error('awkward');
    for (let n = 0; n < 20; n++) error[`self${n}`] = error;
    error.deep = Array.from({ length: 3000 }).reduce((inner) => ({ inner }), 0);
    throw Object.defineProperty(error, 'trap', { enumerable: true, get: () => error.no.such });
  });
  assert.deepEqual(
    [cause.message, cause.self19.message, typeof cause.deep],
    ['awkward', 'awkward', 'string'],
  );
});

const TYPESCRIPT = {
  'package.json': '{ "type": "module" }',
  'factor.ts': 'export const factor: number = 2;',
  'kernels.ts':
    "import { factor } from './factor.ts'; export const scale = (x: number): number => x * factor;",
  'main.ts': `import { disk, kernel } from ${JSON.stringify(LIBRARY)};
    const scaled = (await disk([1, 2])).lazy().map(kernel(new URL('./kernels.ts', import.meta.url), 'scale'));
    const results = await scaled.map((x: number) => { const next = (n: number) => n + 1; return next(x); }).toArray();
    console.log(results.join());`,
};

async function runTypeScript(t, flags) {
  // tsx rewrites the library's files too, which would garble a coverage report.
  const env = { ...process.env, NODE_V8_COVERAGE: '' };
  const main = project(t, TYPESCRIPT)('main.ts');
  const { stdout } = await promisify(execFile)(process.execPath, [...flags, main], { env });
  assert.equal(stdout, '3,5\n');
}

test('TypeScript kernels run under tsx', (t) => runTypeScript(t, ['--import', import.meta.resolve('tsx')]));

const stripsTypes = Boolean(process.features.typescript);

test("TypeScript kernels run under Node's type stripping", { skip: !stripsTypes }, (t) =>
  runTypeScript(t, []),
);

test('without either, a TypeScript kernel says what it needs', { skip: stripsTypes }, async (t) => {
  const { message } = await failureOf(kernel(project(t, TYPESCRIPT)('kernels.ts'), 'scale'));
  assert.match(message, /Run under tsx/);
});

test("a bundler's minified helper is named, and no closure is blamed", async () => {
  const minified = new Function('return t=>{let n=s(e=>e+1,"inner");return n(t)}')();
  await assert.rejects(
    (await store([1])).map(minified),
    ({ code, message }) => code === 'ERR_KERNEL' && /keepNames/.test(message) && !/closure/.test(message),
  );
});
