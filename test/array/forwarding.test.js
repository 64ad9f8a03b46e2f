import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { inspect } from 'node:util';
import { disk, ElementArray, ForwardingArray, SerializedElementArray, zip } from 'serialized-element-arrays';
import { closing, contentsOf, drain, Measured, MemoryArray } from '../support/arrays.js';
import { scratchFolder } from '../support/scratch.js';

class Doubled extends ForwardingArray {
  async readElement(index) {
    return 2 * (await super.readElement(index));
  }
}

test('every public member of the base class is forwarded', async () => {
  const same = ['constructor', 'ndim', 'length', inspect.custom];
  const isPublic = (name) =>
    typeof name === 'string' || name === Symbol.asyncIterator || Symbol.keyFor(name) !== undefined;
  const names = Reflect.ownKeys(ElementArray.prototype).filter(
    (name) => isPublic(name) && !same.includes(name),
  );
  assert.ok(names.length > 30);
  for (const name of names) {
    const isGetter = 'get' in Object.getOwnPropertyDescriptor(ElementArray.prototype, name);
    const parent = new MemoryArray([1]);
    const answer = name === 'lazy' ? parent.lazy() : { name };
    const calls = [];
    const spy = (...args) => calls.push(args) && answer;
    const isClose = name === 'close' || name === Symbol.asyncDispose;
    Object.defineProperty(parent, isClose ? 'close' : name, isGetter ? { get: spy } : { value: spy });
    const wrapper = new ForwardingArray(parent);
    const result = await (isGetter ? wrapper[name] : wrapper[name]('a', {}, 'c'));
    assert.deepEqual(calls, [isGetter || isClose ? [] : ['a', {}, 'c']], `${String(name)} is not forwarded`);
    if (name !== 'lazy') assert.equal(result, answer);
  }
});

test('the parent must be an array', () => {
  for (const parent of [undefined, [1], Promise.resolve()]) {
    assert.throws(() => new ForwardingArray(parent), { code: 'ERR_INVALID_ARGUMENT', message: /parent/ });
  }
});

test('overriding add changes add alone, and can call super', async (t) => {
  class Generous extends ForwardingArray {
    add(other, options) {
      return super.add(other + 100, options);
    }
  }
  const generous = new Generous(await closing(t, disk([1, 2])));
  assert.deepEqual(await contentsOf(generous.add(1)), [102, 103]);
  assert.deepEqual(await contentsOf(new Measured(generous, 'm').add(1)), [102, 103]);
  assert.deepEqual(await contentsOf(generous.subtract(-1)), [2, 3]);
  assert.deepEqual([await generous.sum(), await generous.lazy().add(1).toArray()], [3, [2, 3]]);
});

test('wrap carries fields to every derived array, through any number of wrappers', async (t) => {
  const derivations = [
    (array) => array.slice(1),
    (array) => array.select([0]),
    (array) => array.reshape([1, 2]).transpose(),
    (array) => array.map((n) => n),
    (array) =>
      array
        .lazy()
        .map((n) => n)
        .add(1)
        .toDisk(),
    ...['add', 'subtract', 'multiply', 'divide'].map((name) => (array) => array[name](2)),
  ];
  const metres = new Measured(await closing(t, disk([1, 2])), 'm');
  for (const array of [metres, new Measured(new Doubled(metres), 's')]) {
    for (const derive of derivations) {
      const result = await closing(t, derive(array));
      assert.ok(result instanceof Measured);
      assert.deepEqual([result.unit, result.parent.unit], array === metres ? ['m', undefined] : ['s', 'm']);
    }
  }
  const into = new MemoryArray([2]);
  assert.equal(await metres.add(1, { into }), into);
  assert.equal(await metres.lazy().toDisk({ into }), into);
});

test('an overridden readElement is honoured by every call that reads', async (t) => {
  const stored = await closing(t, disk([1, 2, 3]));
  const doubled = new Doubled(stored);
  const reads = [
    (array) => Promise.all([0, 1, 2].map((n) => array.getCached(n))),
    (array) => array.getRange(0, 3),
    (array) => array.getMany([0, 1, 2]),
    (array) => array.toArray(),
    (array) => drain(array),
    (array) => array.reduce((list, n) => list.concat(n), []),
    (array) => contentsOf(array.map((n) => n)),
    (array) => contentsOf(disk(array)),
    (array) => contentsOf(array.multiply(1)),
    (array) => stored.lazy().multiply(0).add(array).toArray(),
    (array) =>
      zip(stored, array)
        .map((pair) => pair[1])
        .toArray(),
    (array) =>
      stored
        .lazy()
        .map((_, n, { inputs }) => inputs.array.get(n), { inputs: { array } })
        .toArray(),
  ];
  for (const array of [doubled, doubled.slice(), new Measured(doubled, 'm')]) {
    for (const read of reads) assert.deepEqual(await read(array), [2, 4, 6], String(read));
    assert.deepEqual([await array.sum(), await array.treeReduce((a, b) => a * b)], [12, 48]);
  }
  await stored.set(0, 10);
  assert.deepEqual([await doubled.getCached(0), await stored.getCached(0)], [20, 10]);
});

test('an overridden writeElement is honoured by every call that writes', async (t) => {
  class Negating extends ForwardingArray {
    writeElement(index, value) {
      return super.writeElement(index, -value);
    }
  }
  const stored = await closing(t, SerializedElementArray.create([5]));
  const array = new Measured(new Negating(stored), 'm');
  await Promise.all([
    array.set(0, 1),
    array.setRange(1, [2]),
    array.setMany([[2, 3]]),
    array.slice(3).set(0, 4),
  ]);
  await SerializedElementArray.generate([1], () => 5, { into: array.slice(4) });
  assert.deepEqual(await stored.toArray(), [-1, -2, -3, -4, -5]);
});

test('an overridden hasElement hides elements from every call', async (t) => {
  class Even extends ForwardingArray {
    hasElement(index) {
      return index % 2 === 0;
    }
  }
  const even = new Even(await closing(t, disk([1, 2, 4])));
  assert.deepEqual([even.assignedCount, await drain(even), await even.sum()], [2, [1, 4], 5]);
  await assert.rejects(even.get(1), { code: 'ERR_UNASSIGNED' });
});

test('a wrapper that leaves reading alone moves no element through the main thread', async (t) => {
  class Audited extends ForwardingArray {
    writeElement(index, value) {
      return super.writeElement(index, value);
    }
  }
  const codec = new URL('../support/counting-codec.js', import.meta.url);
  const { calls } = await import(codec);
  const stored = await closing(t, disk([1, 2, 3], { codec }));
  for (const array of [new Measured(stored, 'm'), new Audited(stored), new Measured(stored.slice(), 'm')]) {
    await closing(t, array.add(array));
    await closing(
      t,
      zip(array, stored)
        .map((_, n, { inputs }) => inputs.array.get(n), { inputs: { array } })
        .toDisk(),
    );
  }
  assert.equal(calls.decode, 0);
  await closing(t, new Doubled(stored).add(1));
  assert.equal(calls.decode, 3);
});

test('closing a wrapper lets its pending hooks use the parent, then closes that', async (t) => {
  class Delayed extends ForwardingArray {
    async writeElement(index, value) {
      await setImmediate();
      await this.parent.set(index, value);
    }
  }
  const stored = await SerializedElementArray.create([1], { path: scratchFolder(t), name: 'kept' });
  const array = new Measured(new Delayed(stored), 'm');
  await Promise.all([array.set(0, 'first'), array.set(0, 'last'), array.close()]);
  await assert.rejects(stored.get(0), { code: 'ERR_CLOSED' });
  assert.deepEqual(await contentsOf(SerializedElementArray.open(stored.pathname)), ['last']);

  const temporary = new Measured(await disk([1]), 'm');
  await temporary.close();
  assert.equal(existsSync(temporary.pathname), false);
});

test('a delete during a job into a wrapper with hooks does not deadlock', async (t) => {
  const source = await closing(t, disk([1, 2, 3]));
  const into = new Doubled(await closing(t, disk([0, 0, 0])));
  await Promise.all([source.map((n) => n, { into }), into.delete(0)]);
  assert.deepEqual(await into.getRange(1, 3), [4, 6]);
});
