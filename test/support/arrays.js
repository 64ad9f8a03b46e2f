import { setImmediate } from 'node:timers/promises';
import { ElementArray, ForwardingArray } from 'serialized-element-arrays';

/** The smallest writable array: a sparse list in memory. Its hooks are slow, so that calls overlap. */
export class MemoryArray extends ElementArray {
  #list;

  constructor(shape, list = []) {
    super(shape);
    this.#list = structuredClone(list);
  }

  async readElement(index) {
    await setImmediate();
    return structuredClone(this.#list[index]);
  }

  async writeElement(index, value) {
    const copy = structuredClone(value);
    await setImmediate();
    this.#list[index] = copy;
  }

  hasElement(index) {
    return index in this.#list;
  }

  deleteElement(index) {
    delete this.#list[index];
  }
}

/** A wrapper with a field, which it carries to its results. */
export class Measured extends ForwardingArray {
  constructor(parent, unit) {
    super(parent);
    this.unit = unit;
  }

  wrap(result) {
    return new Measured(result, this.unit);
  }
}

/** A wrapper that changes both reading and writing: its parent holds each value in a box. */
export class Unboxed extends ForwardingArray {
  async readElement(index) {
    return (await super.readElement(index)).boxed;
  }

  writeElement(index, boxed, options) {
    return super.writeElement(index, { boxed }, options);
  }
}

/** Closes an array or a dictionary when the test ends. */
export async function closing(t, made) {
  const closable = await made;
  t.after(() => closable.close());
  return closable;
}

/** The elements of a temporary result, which is then closed. */
export async function contentsOf(made) {
  const array = await made;
  try {
    return await array.toArray();
  } finally {
    await array.close();
  }
}

/** All that an async iterable yields. */
export async function drain(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** How many element files a pool reads while `work` runs. */
export async function readsDuring(pool, work) {
  const before = pool.stats.reads;
  await work();
  return pool.stats.reads - before;
}

/** The numbers from 0 up to `length`. */
export function upTo(length) {
  return Array.from({ length }, (_, n) => n);
}

/** Starts a write that is accepted and fails later: its borrowed buffer is changed straight after the call. */
export function failingWrite(write) {
  const bytes = new Uint8Array(70_000);
  const done = write(bytes);
  bytes.fill(1);
  return done;
}
