// Compares `show` with real NumPy: `npm run test:cli`.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { test } from 'node:test';
import { condaFolder } from '../../.ci/tools.js';
import { formatArray, shortenedAxes } from '../../dist/src/cli/display/format-array.js';
import { dtypeNamed } from '../../dist/src/values/dtypes.js';

test('arrays of every type, size and scale print as NumPy prints them', () => {
  const script = join(import.meta.dirname, 'print_arrays.py');
  const cases = JSON.parse(execFileSync(join(condaFolder(), 'python'), [script], { maxBuffer: 2 ** 28 }));
  assert.ok(cases.length > 1000);
  const wrong = cases.flatMap(({ dtype, shape, data, text }) => {
    const { Data, parts } = dtypeNamed(dtype);
    const all = new Data(Uint8Array.from(Buffer.from(data, 'base64')).buffer);
    const axes = [...shape, parts].map((length, axis) =>
      [...Array(length).keys()].filter(
        (at) => !shortenedAxes(shape).includes(axis) || at < 3 || at >= length - 3,
      ),
    );
    const offsets = axes.reduce(
      (outer, shown, n) =>
        outer.flatMap((at) => shown.map((position) => at * (shape[n] ?? parts) + position)),
      [0],
    );
    const block = {
      dtype,
      shape: axes.slice(0, -1).map(({ length }) => length),
      data: Data.from(offsets, (at) => all[at]),
    };
    const ours = formatArray(block, shape).join('\n');
    return ours === text ? [] : [`${dtype}: NumPy prints\n${text}\nand not\n${ours}`];
  });
  assert.equal(
    wrong.length,
    0,
    wrong
      .sort((a, b) => a.length - b.length)
      .slice(0, 8)
      .join('\n\n'),
  );
});
