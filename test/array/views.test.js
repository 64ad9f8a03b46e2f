import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { after, test } from 'node:test';
import fc from 'fast-check';
import { disk, SerializedElementArray, WorkerPool } from 'serialized-element-arrays';
import { closing, contentsOf, drain, failingWrite, readsDuring, upTo } from '../support/arrays.js';
import { runProgram } from '../support/program.js';
import { elementFiles } from '../support/scratch.js';

const pool = new WorkerPool({ threads: 2 });
after(() => pool.close());

/** The positions on an axis that a selector keeps, found with Array's own methods. */
function positions(length, selector) {
  if (typeof selector === 'number') return [selector];
  const { start, end, step = 1 } = selector ?? {};
  const mirrored = (bound) => (bound === undefined ? bound : -1 - bound);
  const run =
    step > 0 ? upTo(length).slice(start, end) : upTo(length).reverse().slice(mirrored(start), mirrored(end));
  return run.filter((_, n) => n % step === 0);
}

/** The flat values at every combination of positions. `order` lists the axes from slowest to fastest. */
function gather({ shape, flat }, picks, order = upTo(shape.length)) {
  const strideOf = (axis) => shape.slice(axis + 1).reduce((a, b) => a * b, 1);
  const widen = (offsets, axis) => offsets.flatMap((at) => picks[axis].map((n) => at + n * strideOf(axis)));
  return order.reduce(widen, [0]).map((at) => flat[at]);
}

const bound = fc.option(fc.integer({ min: -7, max: 7 }), { nil: undefined, freq: 2 });
const range = fc.record({ start: bound, end: bound, step: fc.constantFrom(undefined, 2, 3, -1, -2) });

/** A random view of a model: the call to make, and the model of its result. */
function randomView(model, draw) {
  const { shape, flat } = model;
  const kind = draw(
    fc.constantFrom,
    'reshape',
    'transpose',
    'select',
    ...(shape.length > 0 ? ['slice'] : []),
  );
  if (kind === 'reshape') {
    const rows = draw(fc.constantFrom, ...[1, 2, 3, 4, 5].filter((n) => flat.length % n === 0));
    const next = [rows, flat.length / rows];
    return [(view) => view.reshape(next), { shape: next, flat }];
  }
  if (kind === 'transpose') {
    const axes = draw(fc.shuffledSubarray, upTo(shape.length), { minLength: shape.length });
    const next = { shape: axes.map((axis) => shape[axis]), flat: gather(model, shape.map(upTo), axes) };
    return [(view) => view.transpose(axes), next];
  }
  const selectorFor = (length, axis) => {
    if (kind === 'slice') return axis === 0 ? fc.record({ start: bound, end: bound }) : fc.constant(null);
    return fc.oneof(fc.constant(null), range, ...(length > 0 ? [fc.nat(length - 1)] : []));
  };
  const selectors = shape.map((length, axis) => draw(selectorFor, length, axis));
  const picks = shape.map((length, axis) => positions(length, selectors[axis]));
  const kept = picks.filter((_, axis) => typeof selectors[axis] !== 'number');
  const next = { shape: kept.map(({ length }) => length), flat: gather(model, picks) };
  const [{ start, end }] = kind === 'slice' ? selectors : [{}];
  return [(view) => (kind === 'slice' ? view.slice(start, end) : view.select(selectors)), next];
}

test('any chain of views shows what a plain array would, and reads only its own files', async (t) => {
  const sparse = upTo(60);
  for (const n of upTo(60)) if (n % 7 > 1) delete sparse[n];
  for (const values of [upTo(60), sparse]) {
    const stored = await closing(t, disk(values, { shape: [3, 4, 5], pool }));
    const property = fc.asyncProperty(fc.gen(), fc.integer({ min: 1, max: 4 }), async (draw, depth) => {
      let view = stored;
      let model = { shape: stored.shape, flat: upTo(60) };
      const reads = await readsDuring(pool, async () => {
        for (const _ of upTo(depth)) {
          const [derive, next] = randomView(model, draw);
          [view, model] = [derive(view), next];
        }
        const assigned = model.flat.filter((n) => n in values);
        assert.deepEqual([view.shape, view.assignedCount], [model.shape, assigned.length]);
        assert.deepEqual(
          await drain(view.entries()),
          [...model.flat.entries()].filter(([, n]) => n in values),
        );
        assert.deepEqual((await view.lazy().toArray()).flat(), assigned);
      });
      assert.equal(reads, 2 * view.assignedCount);
    });
    await fc.assert(property, { seed: 3, numRuns: 60 });
  }
});

test('a view counts and names its own files', async (t) => {
  const stored = await closing(t, disk(upTo(6), { shape: [2, 3], pool, attributes: { unit: 'm' } }));
  const column = stored.select([null, 1]);
  assert.deepEqual([column.pathname, column.attributes], [stored.pathname, { unit: 'm' }]);
  assert.equal(column.filename(1), stored.filename([1, 1]));
  assert.equal(column.diskBytes, statSync(stored.filename(1)).size + statSync(stored.filename(4)).size);
  assert.equal(await readsDuring(pool, () => contentsOf(column.add(column))), 6);
});

test('views of a vast sparse array cost what is assigned, not the shape', async (t) => {
  const vast = await closing(t, SerializedElementArray.create([1e6, 1e6], { pool }));
  await vast.set([5, 999_999], 7);
  const view = vast.transpose().slice(1);
  assert.deepEqual([view.assignedCount, await view.sum()], [1, 7]);
  assert.deepEqual(await drain(view.entries()), [[999_998 * 1e6 + 5, 7]]);
});

test("a view's errors name its own index", async (t) => {
  const view = (await closing(t, disk(upTo(6), { pool }))).slice(4);
  const named = { message: /^Element 1\b/, index: 1 };
  await assert.rejects(view.setRange(0, [0, () => {}]), { code: 'ERR_UNSUPPORTED_VALUE', ...named });
  await assert.rejects(
    failingWrite((value) => view.set(1, value)),
    { code: 'ERR_MODIFIED_DURING_WRITE', ...named },
  );
  await assert.rejects(
    view.map((n) => n === 5 && null.x),
    { code: 'ERR_KERNEL', index: 1 },
  );
  assert.deepEqual(await view.toArray(), [4, 5]);
});

test('a bad view is refused at once', async (t) => {
  const array = await closing(t, SerializedElementArray.create([2, 3], { pool }));
  const refusals = {
    ERR_SHAPE: [
      () => array.reshape([4]),
      () => array.reshape([-2, -3]),
      () => array.select([0]),
      () => array.select([0, { step: 0 }]),
      () => array.select([0, { end: 1.5 }]),
      () => array.select([0, 0]).slice(),
      () => array.transpose([0, 0]),
    ],
    ERR_OUT_OF_BOUNDS: [() => array.select([2, null]), () => array.select([null, -1])],
    ERR_INVALID_ARGUMENT: [
      () => array.select(0),
      () => array.select([0, '1']),
      () => array.select([0, { stop: 2 }]),
      () => array.transpose(1),
    ],
  };
  for (const [code, calls] of Object.entries(refusals)) {
    for (const call of calls) assert.throws(call, { code }, String(call));
  }
});

test("closing a view keeps its parent's files, and closing the parent ends the view", async () => {
  const stored = await disk(upTo(3), { pool });
  const [closed, open] = [stored.slice(), stored.slice(1)];
  await closed.close();
  assert.deepEqual([elementFiles(stored.pathname).length, await open.toArray()], [3, [1, 2]]);
  await stored.close();
  await assert.rejects(open.get(0), { code: 'ERR_CLOSED' });
});

test('whatever is derived from a store keeps it from being collected, and nothing else does', async () => {
  const { stdout, stderr } = await runProgram(
    `import { existsSync } from 'node:fs';
    import { setTimeout } from 'node:timers/promises';
    const folders = [];
    const hold = async (make, derive) => {
      const made = await make();
      folders.push(made.pathname);
      return derive(made);
    };
    const array = () => sea.disk([1, 2]);
    const dict = () => sea.diskDict({ a: 1, b: 2 });
    const collectUntil = async (isDone) => {
      do {
        gc();
        await setTimeout(10);
      } while (!isDone());
    };
    const use = async () => {
      const view = await hold(array, (a) => a.slice(1).reshape([]));
      const pipeline = await hold(array, (a) => a.lazy().add(1));
      const input = await hold(array, (a) => view.lazy().map((_, n, { inputs }) => inputs.a.get(n), { inputs: { a } }));
      const iterators = [await hold(array, (a) => a.values()), await hold(dict, (d) => d.values())];
      for (const iterator of iterators) await iterator.next();
      await hold(array, () => {});
      await collectUntil(() => !existsSync(folders.at(-1)));
      const rest = await Promise.all(iterators.map(async (iterator) => (await iterator.next()).value));
      console.log(await view.get(0), await pipeline.sum(), await input.sum(), ...rest);
    };
    await use();
    await collectUntil(() => !folders.some(existsSync));`,
    { flags: ['--expose-gc'] },
  ).then((end) => (end.status === 0 ? end : assert.fail(`It never ended well: ${end.stderr}`)));
  assert.deepEqual([stdout, stderr], ['2 5 1 2 2\n', '']);
});
