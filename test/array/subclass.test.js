import assert from 'node:assert/strict';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import { inspect } from 'node:util';
import { disk, ElementArray, ForwardingArray } from 'serialized-element-arrays';
import { closing, contentsOf, drain, MemoryArray, upTo } from '../support/arrays.js';

class Squares extends ElementArray {
  #reads = 0;

  get reads() {
    return this.#reads;
  }

  readElement(index) {
    this.#reads++;
    return index * index;
  }
}

test('a shape and readElement give reading, views and computing', async () => {
  const squares = new Squares([2, 2]);
  assert.deepEqual(await squares.getRange(1, 3), [1, 4]);
  assert.deepEqual(await drain(squares.transpose()), [0, 4, 1, 9]);
  assert.deepEqual(await contentsOf(squares.map((n) => -n - 1)), [-1, -2, -5, -10]);
  assert.equal(await squares.lazy().add([1, 2]).sum(), 20);
});

test('a view of an endless subclass reads only what it shows', async () => {
  const squares = new Squares([2 ** 40]);
  assert.deepEqual(await squares.slice(10, 12).toArray(), [100, 121]);
  assert.equal(inspect(squares), 'Squares { shape: [1099511627776] }');
  assert.equal(squares.reads, 2);
});

test('without writeElement, every write is ERR_READ_ONLY', async () => {
  const squares = new Squares([2]);
  const writes = [
    () => squares.set(0, 1),
    () => squares.setRange(0, [1]),
    () => squares.setMany(new Set([[0, 1]])),
    () => squares.delete(0),
    () => squares.slice(1).set(0, 1),
    () => new ForwardingArray(squares).set(0, 1),
    () => squares.map((n) => n, { into: squares }),
  ];
  for (const write of writes) await assert.rejects(write, { code: 'ERR_READ_ONLY', message: /Squares/ });
});

test('a missing readElement is an error that names it', async () => {
  class Empty extends ElementArray {}
  const empty = new Empty([1]);
  for (const read of [() => empty.get(0), () => drain(empty), () => empty.map((n) => n)]) {
    await assert.rejects(read, { name: 'TypeError', message: /Empty must implement readElement/ });
  }
  assert.throws(() => new Squares(), { code: 'ERR_SHAPE' });
});

test('console.log shows the shape, count, size, folder and fields, and reads nothing', async (t) => {
  const stored = await closing(t, disk([new Uint8Array(2048)]));
  assert.match(
    inspect(stored),
    /^SerializedElementArray \{ shape: \[1\], assigned: 1 of 1, size: 2\.\d KiB, /,
  );
  assert.ok(inspect(stored).includes(stored.pathname));
  const squares = Object.assign(new Squares([3]), { unit: 'm\x1b[2J' });
  assert.equal(inspect(squares), "Squares { shape: [3], assigned: 3 of 3, unit: 'm\\x1B[2J' }");
  squares.self = squares;
  assert.match(inspect(squares), /self: Squares \{ shape: \[3\], assigned: 3 of 3 \} \}$/);
  assert.equal(squares.reads, 0);
});

test('a field called values does not break iteration', async () => {
  class Listed extends ElementArray {
    values = ['a', 'b'];
    readElement = (index) => this.values[index];
  }
  const listed = new Listed([2]);
  assert.deepEqual(await drain(listed), ['a', 'b']);
  assert.deepEqual(await drain(new ForwardingArray(listed).values()), ['a', 'b']);
});

test("a hook's error reaches the caller as it is, and leaves nothing behind", async () => {
  const fault = new Error('no such row');
  class Faulty extends MemoryArray {
    readElement(index) {
      if (index === 1) throw fault;
      return super.readElement(index);
    }

    writeElement() {
      throw fault;
    }
  }
  const array = new Faulty([3], [1, 2]);
  const calls = [() => array.getCached(1), () => array.toArray(), () => array.sum(), () => array.set(2, 0)];
  for (const call of calls) await assert.rejects(call, (error) => error === fault);
  assert.deepEqual([await array.get(0), array.has(2)], [1, false]);
});

test('a hook can call its own array, however deep', async () => {
  class Triangular extends ElementArray {
    async readElement(index) {
      await setImmediate();
      return index === 0 ? 0 : index + (await this.get(index - 1));
    }
  }
  assert.deepEqual(
    await new Triangular([50]).toArray(),
    upTo(50).map((n) => (n * (n + 1)) / 2),
  );
});

test('a batch runs a bounded number of hooks at once', async () => {
  let running = 0;
  let most = 0;
  class Slow extends ElementArray {
    async readElement(index) {
      most = Math.max(most, ++running);
      await setImmediate();
      running--;
      return index;
    }
  }
  assert.deepEqual(await new Slow([500]).toArray(), upTo(500));
  assert.ok(most > 1 && most <= 32, `${most} at once`);
});

test('a cached value that depends on another element is dropped when that write lands', async () => {
  class Mirror extends ElementArray {
    #value = 'old';

    readElement() {
      return this.#value;
    }

    async writeElement(_, value) {
      await setImmediate();
      this.#value = value;
    }
  }
  const mirror = new Mirror([2]);
  await Promise.all([mirror.set(0, 'new'), mirror.getCached(1)]);
  assert.equal(await mirror.getCached(1), 'new');
});

test('a hook can use getCached, whatever is queued behind it', async (t) => {
  class Running extends ForwardingArray {
    async readElement(index) {
      return (await super.readElement(index)) + (index > 0 ? await this.getCached(index - 1) : 0);
    }

    async writeElement(index, value) {
      await setImmediate();
      return super.writeElement(index, value + (await this.getCached(index)));
    }
  }
  const array = new Running(await closing(t, disk(Array(40).fill(1))));
  const backwards = upTo(40).reverse();
  const totals = await Promise.all(backwards.map((index) => array.getCached(index)));
  assert.deepEqual(
    totals,
    backwards.map((index) => index + 1),
  );
  assert.deepEqual(await Promise.all([array.set(0, 5), array.getCached(0)]), [undefined, 6]);
});

test("convert does not see a kernel's results that come back through this thread", async (t) => {
  const into = await closing(t, disk([0, 0], { convert: (x) => 100 * x }));
  await new MemoryArray([2], [1, 2]).map((x) => x, { into });
  assert.deepEqual(await into.toArray(), [1, 2]);
});

test('a write that waits for its hook borrows or takes a large buffer, as in a store', async () => {
  const seen = [];
  class Slow extends MemoryArray {
    async writeElement(_, value) {
      seen.push(value.buffer);
      await setImmediate();
    }
  }
  const array = new Slow([1], [0]);
  const [first, borrowed, taken, changed] = upTo(4).map(() => new Float64Array(20_000));
  const writes = [array.set(0, first), array.set(0, borrowed), array.set(0, taken, { transfer: true })];
  const refused = assert.rejects(array.set(0, changed), { code: 'ERR_MODIFIED_DURING_WRITE' });
  changed.fill(1);
  assert.equal(taken.length, 0);
  await Promise.all([...writes, refused]);
  assert.equal(seen[1], borrowed.buffer);
  assert.deepEqual(
    seen.map(({ byteLength }) => byteLength),
    [160_000, 160_000, 160_000],
  );
});
