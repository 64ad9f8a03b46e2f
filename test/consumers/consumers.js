// The ways in which a program can use the installed package. Each has:
//   run      a bash command, run in a copy of project/. $TOOLS is the node_modules that holds the tools.
//   prints   what its output must match. By default, the results of an inline and of a module kernel.
//   fails    whether it must exit with an error.
//   install  how the package got there: a key of INSTALLS in installs.js. The default is `tarball`.
//   nodes    the Node versions that it applies to. `once` stands for any one of them.

/** The tools, by npm range. */
export const TOOLS = {
  '@types/node': '20',
  esbuild: '0.28',
  jest: '30',
  pnpm: '10',
  tsx: '4',
  typescript: '6.0',
  'typescript-5': 'npm:typescript@5',
  vitest: '4',
  webpack: '5',
};

const NAME = 'serialized-element-arrays';
const CANNOT_BUNDLE = { fails: true, prints: /can't be bundled.*Mark it as external/ };
const jest = 'node $TOOLS/jest/bin/jest.js --no-cache --cacheDirectory=out/jest';
const vitest = 'node $TOOLS/vitest/vitest.mjs run --globals --no-cache vitest.spec.js';
const esbuild = '$TOOLS/.bin/esbuild --bundle --platform=node --log-level=error';

/** Compiles as a strict project would, checking the package's declarations too, and runs the result. */
function compiled(flags, { compiler = 'typescript', source = 'typed.ts', output = 'typed.js' } = {}) {
  const common = '--strict --skipLibCheck false --target es2022 --lib es2022 --outDir out';
  const tsc = `node $TOOLS/${compiler}/bin/tsc ${common} ${flags} ${source}`;
  return `cp typed.ts typed.cts && ${tsc} && node out/${output} kernels.js`;
}

export const CONSUMERS = {
  'ES modules': { run: 'node module.js' },
  CommonJS: { run: 'node commonjs.cjs' },
  'node -e, as an ES module': { run: 'node --input-type=module -e "$(cat module.js)"' },
  'node -e, as CommonJS': { run: 'node -e "$(cat commonjs.cjs)"' },
  'standard input': { run: 'node --input-type=module < module.js' },
  "a user's worker thread": { run: 'node in-thread.js' },
  'the npy entry point': { run: 'node edges.cjs', prints: /^read back 1,2,3$/m },
  'the tensor entry point': { run: 'node tensors.cjs', prints: /^centred -1.5,-0.5,0.5,1.5$/m },
  'the command': { run: `node_modules/.bin/${NAME} --help`, prints: /usage/i },
  'the bullmq entry point': {
    nodes: 'once',
    install: 'peers',
    run: `node -p "require('${NAME}/bullmq').BullMQExecutor.name"`,
    prints: /^BullMQExecutor$/m,
  },
  'the bullmq entry point without bullmq': {
    run: `node -e "require('${NAME}/bullmq')"`,
    fails: true,
    prints: /Cannot find package '(bullmq|ioredis)'/,
  },

  'TypeScript, nodenext': { nodes: 'once', run: compiled('--module nodenext') },
  'TypeScript, bundler': { nodes: 'once', run: compiled('--module esnext --moduleResolution bundler') },
  'TypeScript 5, CommonJS with node16': {
    nodes: 'once',
    run: compiled('--module node16', { compiler: 'typescript-5', source: 'typed.cts', output: 'typed.cjs' }),
  },
  'TypeScript, the other entry points': {
    nodes: 'once',
    install: 'peers',
    run: compiled('--module nodenext edges.ts'),
  },
  'tsx, as an ES module': { run: 'node $TOOLS/tsx/dist/cli.mjs typed.ts typed-kernels.ts' },
  'tsx, as CommonJS': {
    run: 'cp typed.ts typed.cts && node $TOOLS/tsx/dist/cli.mjs typed.cts typed-kernels.ts',
  },
  'tsx, in a CommonJS project': {
    run: 'mkdir out && echo {} > out/package.json && cp typed*.ts out && node $TOOLS/tsx/dist/cli.mjs out/typed.ts out/typed-kernels.ts',
  },
  'tsx, through --import': { run: 'node --import $TOOLS/tsx/dist/loader.mjs typed.ts typed-kernels.ts' },
  "Node's type stripping": { nodes: ['22', '24', '26'], run: 'node typed.ts typed-kernels.ts' },
  'a TypeScript kernel with no loader': {
    nodes: ['20'],
    run: `node --input-type=module -e "$(sed s/kernels.js/typed-kernels.ts/ module.js)"`,
    fails: true,
    prints: /Run under tsx/,
  },

  Vitest: { run: vitest, prints: /Tests +1 passed/ },
  'Vitest, in threads': { run: `${vitest} --pool=threads`, prints: /Tests +1 passed/ },
  Jest: { run: `${jest} --testMatch '**/jest.spec.cjs'`, prints: /Tests: +3 passed/ },
  'Jest, with ES modules': {
    run: `NODE_OPTIONS=--experimental-vm-modules ${jest} --transform '{}' --testMatch '**/vitest.spec.js'`,
    prints: /Tests: +1 passed/,
  },
  'Jest, with coverage': {
    nodes: 'once',
    run: `${jest} --coverage --coverageProvider=v8 --coverageDirectory=out --testMatch '**/jest.spec.cjs'`,
    prints: /Tests: +3 passed/,
  },
  'Jest, with coverage that rewrites a kernel': {
    nodes: 'once',
    run: `${jest} --coverage --coverageDirectory=out --testMatch '**/covered.spec.cjs'`,
    prints: /Tests: +2 passed/,
  },

  'esbuild, external': {
    run: `${esbuild} --minify --format=esm --external:${NAME} module.js --outfile=out/a.js && node out/a.js`,
  },
  'esbuild, bundled as an ES module': {
    ...CANNOT_BUNDLE,
    run: `${esbuild} --format=esm module.js --outfile=out/a.js && node out/a.js`,
  },
  'esbuild, bundled as CommonJS': {
    ...CANNOT_BUNDLE,
    run: `${esbuild} --format=cjs typed.ts --outfile=out/a.cjs && node out/a.cjs kernels.js`,
  },
  'webpack, external': {
    nodes: 'once',
    run: `node webpack.cjs $TOOLS/webpack ${NAME} && node out/webpack.cjs`,
  },
  'webpack, bundled': {
    ...CANNOT_BUNDLE,
    nodes: 'once',
    run: 'node webpack.cjs $TOOLS/webpack && node out/webpack.cjs',
  },
  'require, where Node may not require ES modules': {
    run: 'node --no-experimental-require-module commonjs.cjs',
    fails: true,
    prints: /needs Node 20\.19.*Or use import/,
  },

  pnpm: { install: 'pnpm', run: 'node module.js' },
  'no optional dependencies': {
    install: 'bare',
    run: 'test ! -e node_modules/@node-rs/crc32 && node module.js',
  },
  'a git URL': { nodes: 'once', install: 'git', run: 'node module.js' },
};
