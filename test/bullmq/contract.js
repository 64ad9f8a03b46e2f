// What a call does, wherever it runs. local-pool.test.js and executor.check.js both run this.
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { it } from 'node:test';
import {
  disk,
  diskDict,
  ElementArray,
  kernel,
  SerializedElementArray,
  WorkerPool,
  zip,
} from 'serialized-element-arrays';
import { Point } from './kernels/point-codec.js';

export const KERNELS = new URL('./kernels/', import.meta.url);
export const named = (name) => kernel(new URL('kernels.js', KERNELS), name);
export const range = (length, from = 0) => Array.from({ length }, (_, n) => from + n);

/** The files under a folder that some writer has not finished with. */
export function workFiles(folder) {
  return readdirSync(folder, { recursive: true }).filter((name) => /\.(tmp|old)$/.test(name));
}

/** @param {() => { path: string, executor?: object }} setting A folder for stores, and the executor if any. */
export function executorContract(setting) {
  const check = (name, body) =>
    it(name, { timeout: 60_000 }, async () => {
      const { path, executor } = setting();
      const opened = [];
      const own = async (pending) => opened[opened.push(await pending) - 1];
      const store = (values, options) => own(disk(values, { path, ...options }));
      try {
        await body({ path, executor, own, store });
        assert.deepEqual(workFiles(path), []);
      } finally {
        await Promise.all(opened.map((each) => each.close()));
      }
      assert.deepEqual(readdirSync(path), []);
    });

  check('generates and maps with the same bits as one thread', async ({ path, executor, own }) => {
    const wave = (i) => Float64Array.from({ length: 300 }, (_, j) => Math.sin(i + j / 7));
    const scale = (x, _, { args }) => x.map((value) => value / args);
    const waves = await own(SerializedElementArray.generate([5, 8], wave, { path, executor }));
    const scaled = await own(waves.map(scale, { args: 3, executor }));
    assert.deepEqual(scaled.shape, [5, 8]);
    assert.deepEqual(
      await scaled.getRange(0, 40),
      range(40).map((i) => scale(wave(i), i, { args: 3 })),
    );
  });

  check('reduces along the same tree as one thread, in order', async ({ executor, own, store }) => {
    const array = await store(range(150));
    const pool = await own(new WorkerPool({ threads: 1 }));
    const bracket = (a, b) => `(${a} ${b})`;
    const tree = await array.treeReduce(bracket, { executor });
    assert.equal(tree, await array.treeReduce(bracket, { pool }));
    assert.equal(tree.replace(/[()]/g, ''), range(150).join(' '));
  });

  check('sums large elements with the same bits as one thread', async ({ executor, own, store }) => {
    const noise = (i) => Float32Array.from({ length: 50_000 }, (_, j) => Math.tan(i + j));
    const array = await store(range(11).map(noise));
    const pool = await own(new WorkerPool({ threads: 1 }));
    assert.deepEqual(await array.sum({ executor }), await array.sum({ pool }));
  });

  check('keeps holes, and follows views', async ({ executor, own, store }) => {
    const array = await store(range(12), { shape: [3, 4] });
    await array.delete(1);
    const result = await own(array.transpose().map(named('increment'), { executor }));
    assert.equal(result.has(3), false);
    assert.deepEqual(await result.getMany([0, 1, 2, 4, 11]), [1, 5, 9, 6, 12]);
  });

  check('runs a fused pipeline to disk, to memory and as a stream', async ({ executor, own, store }) => {
    const pipeline = zip(await store(range(30)), await store(range(30, 100)))
      .map(([a, b]) => a + b)
      .filter((x) => x % 3 === 0)
      .add(range(30));
    const expected = range(10).map((n) => 103 + 9 * n);
    assert.deepEqual(await pipeline.toArray({ executor }), expected);
    const stored = await own(pipeline.toDisk({ executor }));
    assert.deepEqual(Object.values(await stored.toArray()), expected);
    for await (const value of pipeline.values({ executor })) {
      assert.equal(value, expected.shift());
      if (expected.length === 4) break;
    }
    assert.equal(expected.length, 4);
  });

  check(
    'gives a kernel its coordinates, its inputs and its args as they were',
    async ({ executor, store }) => {
      const table = Float64Array.from(range(20_000));
      const args = { table, tail: table.subarray(5), label: Buffer.from('ab'), big: 2n ** 70n };
      const look = async (_, i, { args, inputs, coordinates }) => [
        coordinates,
        await inputs.other.get(1 - i),
        args.tail[i],
        args.tail.buffer === args.table.buffer,
        args.label.toString('hex'),
        args.big,
      ];
      const inputs = { other: await store(['x', 'y']) };
      assert.deepEqual(await (await store([0, 0])).lazy().map(look, { args, inputs }).toArray({ executor }), [
        [[0], 'y', 5, true, '6162', 2n ** 70n],
        [[1], 'x', 6, true, '6162', 2n ** 70n],
      ]);
    },
  );

  check('decodes and encodes through a codec', async ({ executor, own, store }) => {
    const points = await store([new Point(1, 2)], { codec: new URL('point-codec.js', KERNELS) });
    assert.deepEqual(await (await own(points.map(named('mirror'), { executor }))).get(0), new Point(2, 1));
  });

  check("maps a dictionary's values, with their keys", async ({ path, executor, own }) => {
    const dict = await own(
      diskDict(
        new Map([
          ['7', 1],
          [7, 2],
        ]),
        { path },
      ),
    );
    const result = await own(dict.mapValues((x, key) => [x, key], { executor }));
    assert.deepEqual(await result.getMany(['7', 7]), [
      [1, '7'],
      [2, 7],
    ]);
    await dict.mapValues(named('increment'), { executor, into: dict });
    assert.deepEqual(await dict.getMany(['7', 7]), [2, 3]);
  });

  check('maps in place, in order with other calls', async ({ executor, store }) => {
    const array = await store(range(50));
    assert.equal(await array.getCached(3), 3);
    await Promise.all([array.map(named('increment'), { into: array, executor }), array.set(49, -1)]);
    assert.deepEqual(await array.toArray(), [...range(49, 1), -1]);
    assert.equal(await array.getCached(3), 4);
    assert.equal(array.assignedCount, 50);
  });

  check('returns results that turn out far larger than the first', async ({ executor, store }) => {
    const grow = (x) => new Uint8Array(x < 50 ? 1 : 2 ** 21).fill(x);
    const results = await (await store(range(64))).lazy().map(grow).toArray({ executor });
    assert.deepEqual(
      results.map((bytes) => bytes.at(-1)),
      range(64),
    );
  });

  check("passes results to a target's writeElement", async ({ executor, store }) => {
    const written = [];
    const into = new (class extends ElementArray {
      readElement = (index) => written[index];
      writeElement(index, value) {
        written[index] = value;
      }
    })([6]);
    await (await store(range(6))).map(named('increment'), { into, executor });
    assert.deepEqual(written, range(6, 1));
  });

  check('reports progress that rises to the total', async ({ executor, own, store }) => {
    const reports = [];
    const onProgress = (report) => reports.push(report);
    await own((await store(range(60))).map(named('increment'), { executor, onProgress }));
    assert.ok(reports.length > 1);
    assert.ok(reports.every(({ done, total }, n) => total === 60 && done > (reports[n - 1]?.done ?? -1)));
    assert.equal(reports.at(-1).done, 60);
  });

  check("rejects with the signal's reason, and then resumes", async ({ path, executor, own, store }) => {
    const array = await store(range(200));
    const into = await own(SerializedElementArray.create([200], { path }));
    const controller = new AbortController();
    const reason = new Error('enough');
    const options = { signal: controller.signal, onProgress: () => controller.abort(reason) };
    await assert.rejects(
      array.map((x) => x, { into, executor, ...options }),
      (error) => error === reason,
    );
    const kept = range(200).map((i) => into.has(i));
    assert.ok(kept.includes(true) && kept.includes(false));

    await array.map((x) => x + 0.5, { into, resume: true, executor });
    assert.deepEqual(
      await into.toArray(),
      kept.map((wasKept, i) => (wasKept ? i : i + 0.5)),
    );
  });

  check('stops a kernel that never returns', async ({ executor, store }) => {
    const array = await store(range(2));
    const spin = () => {
      for (;;);
    };
    await assert.rejects(array.map(spin, { executor, signal: AbortSignal.timeout(150) }), {
      name: 'TimeoutError',
    });
    assert.equal(await array.treeReduce(named('add'), { executor }), 1);
  });

  check("rejects with ERR_KERNEL, the index and the kernel's own error", async ({ executor, store }) => {
    function explode(x) {
      if (x === 17) throw Object.assign(new RangeError('too big'), { code: 'E_MINE', seen: new Set([x]) });
      return x;
    }
    const error = await (await store(range(40))).map(explode, { executor }).then(assert.fail, (e) => e);
    assert.deepEqual([error.code, error.index], ['ERR_KERNEL', 17]);
    assert.ok(error.cause instanceof RangeError);
    assert.deepEqual({ ...error.cause }, { code: 'E_MINE', seen: new Set([17]) });
    assert.match(error.cause.stack, /too big\n\s+at .*explode/);
  });

  check('rejects when a result cannot be stored, or a thread dies', async ({ executor, store }) => {
    const array = await store(range(9));
    const unstorable = array.map((x) => (x === 4 ? () => x : x), { executor });
    await assert.rejects(unstorable, { code: 'ERR_UNSUPPORTED_VALUE', index: 4 });
    const fatal = array.map((x) => (x === 5 ? process.exit(1) : x), { executor });
    await assert.rejects(fatal, { code: 'ERR_WORKER_DIED', index: 5 });
  });

  check('maps an empty array', async ({ executor, own, store }) => {
    assert.equal((await own((await store([])).map(named('increment'), { executor }))).length, 0);
  });
}
