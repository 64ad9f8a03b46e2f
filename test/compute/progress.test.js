import assert from 'node:assert/strict';
import { test } from 'node:test';
import { sharedPool, sparse, upTo } from '../support/shared-pool.js';

const { store, create, generate } = sharedPool();

/** What `work` writes to standard error, if that is a terminal this wide, or a log. */
async function drawn(columns, work) {
  const real = Object.getOwnPropertyDescriptor(process, 'stderr');
  let text = '';
  const write = (chunk) => {
    text += chunk;
  };
  Object.defineProperty(process, 'stderr', {
    value: { isTTY: columns > 0, columns, write },
    configurable: true,
  });
  try {
    await work();
  } finally {
    Object.defineProperty(process, 'stderr', real);
  }
  return text;
}

test('every long call counts up to its total, which leaves out holes', async () => {
  const values = sparse(30, upTo(20));
  const [array, other] = [await store(values), await create([20])];
  const drain = async (iterable) => {
    for await (const _ of iterable);
  };
  for (const call of [
    (options) => store(values, options),
    (options) => generate([20], (i) => i, options),
    (options) => array.map((x) => x, options),
    (options) => array.treeReduce((a) => a, options),
    (options) =>
      array
        .lazy()
        .filter((x) => x < 3)
        .toArray(options),
    (options) =>
      drain(
        array
          .lazy()
          .filter((x) => x < 3)
          .values(options),
      ),
    (options) => array.getRange(0, 20, options),
    (options) => array.toArray(options),
    (options) => array.reduce(() => 0, 0, options),
    (options) => other.setRange(0, upTo(20), options),
  ]) {
    const reports = [];
    await call({ onProgress: (report) => reports.push(report) });
    assert.ok(reports.length > 1, String(call));
    assert.ok(
      reports.every(({ done, total }, n) => total === 20 && done > (reports[n - 1]?.done ?? 0)),
      String(call),
    );
    assert.equal(reports.at(-1).done, 20);
  }
});

test("an iterable's total is known at its end", async () => {
  const totals = [];
  await store(upTo(2).values(), { onProgress: ({ total }) => totals.push(total) });
  assert.deepEqual(totals, [Infinity, Infinity, 2]);
});

test('a callback that throws fails the call', async () => {
  const array = await store(upTo(9));
  const onProgress = () => assert.fail('from the callback');
  await assert.rejects(
    array.map((x) => x, { onProgress }),
    { message: 'from the callback' },
  );
  await assert.rejects(store(upTo(9), { onProgress }), { message: 'from the callback' });
});

test('the bar redraws one line of a terminal, and gives a log plain lines', async () => {
  const array = await store(upTo(9));
  const run = () => array.treeReduce((a) => a, { progress: true });
  assert.match(await drawn(0, run), /^(.*\n)*\[#{24}\] 100% {2}9\/9 {2}[\d.]+ s\n$/);
  const frames = (await drawn(40, run)).split('\r').slice(1);
  assert.ok(frames[0].startsWith(`[${'-'.repeat(24)}]   0%  0/9`), frames[0]);
  assert.ok(frames.at(-1).includes('100%  9/9') && frames.at(-1).endsWith('\x1b[K\n'));
  assert.ok(frames.every((frame) => frame.indexOf('\x1b[K') < 40));
  assert.equal(await drawn(40, () => array.treeReduce((a) => a)), '');
});

test('a failure ends the line of the bar, short of its end', async () => {
  const array = await store(upTo(9));
  const text = await drawn(80, () =>
    assert.rejects(array.map((x) => (x === 8 ? x.no.such : x), { progress: true })),
  );
  assert.ok(text.endsWith('\n') && !/100%|left/.test(text.split('\r').at(-1)), text);
});
