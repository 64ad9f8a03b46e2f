import assert from 'node:assert/strict';
import { test } from 'node:test';
import { statisticsOf } from '../../dist/src/messages/summary.js';
import { mergeSummaries, summarize } from '../../dist/workers/cli/summarize.js';
import { runProgram } from '../support/program.js';

const statistics = (...values) => statisticsOf(values.map(summarize).reduce(mergeSummaries));

function assertClose(actual, expected) {
  assert.ok(Math.abs(actual / expected - 1) < 1e-13, `${actual} is not ${expected}`);
}

test('a small spread far from zero keeps its digits', () => {
  const [length, parts] = [10_001, 7];
  for (const base of [0, 1e9, -4e15]) {
    const values = Array.from({ length: parts }, (_, part) =>
      Float64Array.from({ length }, (_, n) => base + n * parts + part),
    );
    const { count, mean, std } = statistics(...values);
    assert.equal(count, length * parts);
    assertClose(mean, base + (count - 1) / 2);
    assertClose(std, Math.sqrt((count ** 2 - 1) / 12));
  }
  assertClose(statistics(Float64Array.of(4e15, 4e15, 4e15 + 1), 4e15).std, Math.sqrt(3) / 4);
});

test('huge and tiny numbers neither overflow nor vanish', () => {
  for (const unit of [5e307, 1e-300]) {
    const numbers = [3 * unit, 3 * unit, -3 * unit, 3 * unit];
    for (const { mean, std } of [statistics(numbers), statistics(...numbers)]) {
      assertClose(mean, 1.5 * unit);
      assertClose(std, Math.sqrt(6.75) * unit);
    }
  }
});

test('a sum that cancels is exact, and a constant has no spread', () => {
  assert.equal(statistics([1e17, 3], -1e17).mean, 1);
  const { mean, std } = statistics(new Float64Array(10_000).fill(0.1), 0.1);
  assert.deepEqual([mean, std], [0.1, 0]);
});

test('NaN and NaT are counted apart, and infinities spread as in NumPy', () => {
  const times = { dtype: 'datetime64[s]', shape: [2], data: BigInt64Array.of(-(2n ** 63n), 3n) };
  assert.deepEqual(statistics([Number.NaN], times, 1), {
    count: 2,
    min: 1,
    max: 3,
    mean: 2,
    std: 1,
    nanCount: 2,
  });
  assert.deepEqual(statistics(Number.NaN, 'text'), {
    count: 0,
    min: null,
    max: null,
    mean: null,
    std: null,
    nanCount: 1,
  });
  assert.deepEqual([statistics([1, Infinity]).mean, statistics(1, -Infinity).mean], [Infinity, -Infinity]);
  assert.deepEqual(
    [statistics([Infinity, -Infinity]).mean, statistics(1, Infinity).std],
    [Number.NaN, Number.NaN],
  );
});

test("numbers are found anywhere in a value, but not in a block's shape", () => {
  const value = {
    a: [1, { b: 2n }],
    map: new Map([[99, new Set([3])]]),
    block: { shape: [1], data: Int8Array.of(6) },
  };
  value.self = value;
  const { count, mean } = statistics(value);
  assert.deepEqual([count, mean], [4, 3]);
  assert.throws(
    () => statistics({ dtype: 'complex64', shape: [1], data: new Float32Array(2) }),
    /complex numbers/,
  );
});

test('the figures are the same without WebAssembly', async () => {
  const samples = `[
    Float64Array.from({ length: 70_000 }, (_, n) => (n % 9 ? 1e9 + Math.sin(n) : NaN)),
    [1.5e308, 1.5e308, -1e308],
    [3e-300, -1e-300],
    [1, -Infinity, NaN],
    [NaN],
  ]`;
  const url = (path) => JSON.stringify(new URL(`../../dist/${path}.js`, import.meta.url));
  const program = `const { summarize } = await import(${url('workers/cli/summarize')});
    const { statisticsOf } = await import(${url('src/messages/summary')});
    console.log(${samples}.flatMap((sample) => Object.values(statisticsOf(summarize(sample)))).map((x) => x?.toPrecision(12)).join());`;
  const [plain, simd] = await Promise.all([['--jitless'], []].map((flags) => runProgram(program, { flags })));
  assert.match(simd.stdout, /^62222\.0+,999999999\./);
  assert.equal(plain.stdout, simd.stdout, plain.stderr);
});
