// npm run soak -- [kills] [seed]   kills a writer, in a container or not, at random moments, 1,000 times by default
// npm run soak -- --big-element    stores one 3 GiB element (needs 7 GiB of memory)
// npm run soak -- --million        stores a million elements (needs 4 GiB of disk)

import assert from 'node:assert/strict';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { disk, SerializedElementArray } from 'serialized-element-arrays';
import { NEEDS_CONTAINERS } from '../support/container.js';
import { killRounds } from '../support/kill-rounds.js';

const options = { 'big-element': { type: 'boolean' }, million: { type: 'boolean' } };
const { values: flags, positionals } = parseArgs({ options, allowPositionals: true });
const [count = 1000, seed = Date.now() % 2 ** 30] = positionals.map(Number);
assert.ok(
  Number.isInteger(count) && count > 0 && Number.isInteger(seed),
  'Give a count of kills and a seed.',
);

const path = mkdtempSync(join(tmpdir(), 'soak-'));
try {
  if (flags['big-element']) await bigElement();
  if (flags.million) await million();
  if (Object.keys(flags).length === 0) {
    const { skip } = NEEDS_CONTAINERS;
    if (skip) console.log(`No writer will run in a container: ${skip}`);
    const calls = await killRounds(path, count, seed, { containers: !skip });
    console.log(`${count} kills with seed ${seed}: none of ${calls} resolved calls was lost.`);
  }
} finally {
  rmSync(path, { recursive: true, force: true });
}

async function bigElement() {
  const value = new Uint32Array((3 * 2 ** 30) / 4);
  for (let n = 0; n < value.length; n++) value[n] = n;
  await (await disk([value], { path, name: 'big' })).close();
  const array = await SerializedElementArray.open(join(path, 'big'));
  const read = await array.get(0);
  assert.ok(read instanceof Uint32Array && read.length === value.length);
  for (let n = 0; n < read.length; n++) if (read[n] !== n) assert.fail(`Item ${n} is ${read[n]}.`);
  await array.close();
  console.log('One 3 GiB element was stored, reopened and read back whole.');
}

async function million() {
  await (
    await SerializedElementArray.generate([1000, 1000], (index) => index, { path, name: 'many' })
  ).close();
  const array = await SerializedElementArray.open(join(path, 'many'));
  assert.equal(array.assignedCount, 1e6);
  assert.equal(await array.sum(), (1e6 * (1e6 - 1)) / 2);
  await array.close();
  const fullest = mostEntries(array.pathname);
  assert.ok(fullest <= 3010, `A folder holds ${fullest} entries.`);
  console.log(
    `A million elements were stored, reopened and summed. The fullest folder holds ${fullest} entries.`,
  );
}

function mostEntries(folder) {
  const entries = readdirSync(folder, { withFileTypes: true });
  const below = entries
    .filter((entry) => entry.isDirectory())
    .map(({ name }) => mostEntries(join(folder, name)));
  return Math.max(entries.length, ...below);
}
