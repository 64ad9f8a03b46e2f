import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { ROOT, samplesOf } from '../support/doc-samples.js';
import { clusterTest } from './rig.js';

clusterTest(
  'the sample in docs/cluster.md prints what its comment says',
  async ({ folder, redis, worker }) => {
    const [root, kernels, modules] = ['data', 'kernels', 'node_modules'].map((name) => join(folder, name));
    for (const path of [root, kernels, modules]) mkdirSync(path);
    symlinkSync(ROOT, join(modules, 'serialized-element-arrays'));
    const [module, program] = samplesOf('docs/cluster.md');
    writeFileSync(join(folder, module.file), module.code);
    writeFileSync(join(folder, 'main.mjs'), program.code);
    await worker({ queue: 'tiles', root, kernels });
    const options = { cwd: folder, env: { ...process.env, FORCE_COLOR: '0', REDIS_URL: redis.url } };
    const { stdout } = await promisify(execFile)(process.execPath, ['main.mjs'], options);
    assert.equal(stdout, `${/\/\/ => (.*)/.exec(program.code)[1]}\n`);
  },
);
