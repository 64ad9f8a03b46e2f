import assert from 'node:assert/strict';
import { cpSync, existsSync, mkdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { kernel, SerializedElementArray } from 'serialized-element-arrays';
import { launchWorker } from '../support/cluster.js';
import { named } from './contract.js';
import { clusterTest } from './rig.js';

const refused = (call, message) => assert.rejects(call, { code: 'ERR_CLUSTER', message });
const inProject = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

clusterTest('a worker loads code from under --kernels only', async (rig) => {
  const kernels = join(rig.folder, 'kernels');
  const outside = join(rig.folder, 'kernels-too.mjs');
  const mark = join(rig.folder, 'loaded');
  mkdirSync(kernels);
  writeFileSync(join(kernels, 'inside.mjs'), 'export default (x) => -x;');
  writeFileSync(
    outside,
    `import { writeFileSync } from 'node:fs';
    if (process.pid !== ${process.pid}) writeFileSync(${JSON.stringify(mark)}, '');
    const same = (x) => x;
    export { same as default, same as encode, same as decode };`,
  );
  symlinkSync(outside, join(kernels, 'link.mjs'));
  await rig.worker({ kernels });
  const executor = rig.executor();
  const array = await rig.store([1, 2]);
  const inside = kernel(join(kernels, 'inside.mjs'));

  await refused(
    array.map((x) => x, { executor }),
    /--allow-inline/,
  );
  await refused(
    array.treeReduce((a) => a, { executor }),
    /--allow-inline/,
  );
  for (const module of [outside, join(kernels, 'link.mjs'), 'data:text/javascript,export default (x) => x'])
    await refused(array.map(kernel(module), { executor }), /the kernel .* outside its --kernels/);
  await refused(array.map(inside, { codec: outside, executor }), /the codec .* outside its --kernels/);
  const encoded = await rig.store([1], { codec: outside });
  await refused(array.map(inside, { inputs: { encoded }, executor }), /the codec .* outside its --kernels/);
  await refused(array.map(kernel(join(kernels, 'absent.mjs')), { executor }), /can't see the kernel/);
  assert.equal(existsSync(mark), false);
  assert.deepEqual(await array.lazy().map(inside).toArray({ executor }), [-1, -2]);

  writeFileSync(join(kernels, 'inside.mjs'), 'export default (x) => x * 100;');
  assert.deepEqual(await array.lazy().map(inside).toArray({ executor }), [100, 200], 'an edit takes effect');

  const numbers = await rig.store(Array.from({ length: 40 }, (_, n) => n));
  for (const [body, expected] of [
    ['a + b', 780],
    ['Math.max(a, b)', 39],
  ]) {
    writeFileSync(join(kernels, 'combine.mjs'), `export default (a, b) => ${body};`);
    const result = await numbers.treeReduce(kernel(join(kernels, 'combine.mjs')), { executor });
    assert.equal(result, expected, "also in the caller's part of a reduction");
  }

  writeFileSync(join(kernels, 'query.mjs'), 'export default () => new URL(import.meta.url).search;');
  const withQuery = kernel(`${pathToFileURL(join(kernels, 'query.mjs'))}?by=3`);
  assert.deepEqual(await array.lazy().map(withQuery).toArray({ executor }), ['?by=3', '?by=3']);
});

clusterTest('a worker touches stores under --root only', async (rig) => {
  symlinkSync(rig.root, join(rig.folder, 'alias'));
  await rig.worker({ root: join(rig.folder, 'alias') });
  const executor = rig.executor();
  const path = `${rig.root}-too`;
  const inside = await rig.store([1]);
  const outside = await rig.store([1], { path, name: 'kept' });
  symlinkSync(outside.pathname, join(rig.root, 'link'));
  const linked = await rig.own(SerializedElementArray.open(join(rig.root, 'link'), { readOnly: true }));
  const increment = (array, options) =>
    array.map(named('increment'), { path: rig.root, executor, ...options });

  await refused(increment(outside), /outside its --root/);
  await refused(increment(linked), /outside its --root/);
  await refused(increment(inside, { path }), /outside its --root/);
  await refused(increment(inside, { inputs: { outside } }), /outside its --root/);
  await refused(inside.sum({ executor: rig.executor({ path }) }), /outside its --root/);

  const long = await rig.own(SerializedElementArray.create([3000], { path: rig.root }));
  await long.set(2500, 1);
  renameSync(join(long.pathname, '1'), join(path, 'moved'));
  symlinkSync(join(path, 'moved'), join(long.pathname, '1'));
  await refused(increment(long), /is a link/);
  await refused(increment(inside, { inputs: { long } }), /is a link/);
  assert.equal(await (await rig.own(increment(inside))).get(0), 2);
});

clusterTest('a worker that cannot see the store, or sees another there, says so', async (rig) => {
  await rig.worker();
  const executor = rig.executor();
  const array = await rig.store([1], { name: 'kept' });
  renameSync(array.pathname, join(rig.folder, 'away'));
  await refused(array.sum({ executor }), /worker on .* can't see the store .*kept: it is not there/);
  await (await rig.store([2], { name: 'kept' })).close();
  await refused(array.sum({ executor }), /a different store is at that path/);
});

clusterTest('a worker of another version says so', async (rig) => {
  const copy = join(rig.folder, 'copy');
  cpSync(inProject('dist'), join(copy, 'dist'), { recursive: true });
  symlinkSync(inProject('node_modules'), join(copy, 'node_modules'));
  const manifest = JSON.parse(readFileSync(inProject('package.json'), 'utf8'));
  writeFileSync(join(copy, 'package.json'), JSON.stringify({ ...manifest, version: '99.0.0' }));
  await rig.worker({ command: join(copy, 'dist/src/cli/main.js') });
  await refused(
    (await rig.store([1])).sum({ executor: rig.executor() }),
    /has version 99\.0\.0 .* the caller has/,
  );
});

clusterTest(
  'the URL can come from the environment, and no password is ever shown',
  async (rig) => {
    const urlWith = (password) => rig.redis.url.replace('//', `//:${password}@`);
    const worker = await rig.worker({ redis: undefined, env: { REDIS_URL: urlWith('right%40secret') } });
    const array = await rig.store([1, 2]);
    const executor = rig.executor({ connection: urlWith('right%40secret') });
    assert.equal(await array.sum({ executor }), 3);

    const stranger = launchWorker({ ...rig.workerOptions, redis: urlWith('wrong-secret') });
    const wrong = rig.executor({ connection: urlWith('wrong-secret'), timeout: 2000 });
    const error = await array.sum({ executor: wrong }).then(assert.fail, (reason) => reason);
    assert.match(error.message, /WRONGPASS/);
    assert.equal((await stranger.ended).status, 1);
    assert.match(stranger.output(), /WRONGPASS/);
    await rig.redis.close();
    await worker.printed('ECONNREFUSED');
    const shown = inspect([error, executor], { showHidden: true, depth: 9 });
    assert.doesNotMatch(shown + worker.output() + stranger.output(), /secret/);
  },
  ['--requirepass', 'right@secret'],
);
