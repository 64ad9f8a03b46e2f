// Grows seeded random expressions through the public API, one operation at a time.
// Each is run whole, from its sources, and is judged by what the reference makes of its operands' values. So
// rounding in one step, which a later `floor` or comparison would magnify, needs no allowance in the next.
import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import { concat, stack, Tensor, where } from 'serialized-element-arrays/tensor';
import { Random } from './random-values.js';
import { assertAgrees, evaluate, isArray, REDUCTIONS, sizeOf, upTo } from './reference.js';
import { BINARY, cast, classOf, DTYPES, fromData, isFloat, toData, UNARY } from './reference-numbers.js';

const PLAIN = [0, 1, 2, 3, -1, -7, 100, 300, 2 ** 40, 0.5, -2.5, 0.1, Number.NaN, Infinity, true, false];

/** The kernel that `mapChunks` of the reference stands for. */
function sumOfCorners({ data, shape }, _index, { args: overlap }) {
  const reach = overlap.reduce((flat, n, axis) => flat * shape[axis] + n, 0);
  return {
    shape,
    data: Float64Array.from(data, (_, n) => Number(data[n - reach]) + Number(data[n + reach])),
  };
}

/** The calls that are not `first[op](...rest, options)`. */
const CALLS = {
  where: (operands) => where(...operands),
  concat: (operands, options) => concat(operands, options),
  stack: (operands, options) => stack(operands, options),
  astype: ([x], { dtype }) => x.astype(dtype),
  select: ([x], { selection }) => x.select(selection),
  slice: ([x], { start, end }) => x.slice(start, end),
  take: ([x], { indices, ...options }) => x.take(indices, options),
  reshape: ([x], { shape }) => x.reshape(shape),
  transpose: ([x], { axes }) => (axes ? x.transpose(axes) : x.T),
  rechunk: ([x], { chunks }) => x.rechunk(chunks),
  tensordot: ([a, b], { axes }) => a.tensordot(b, axes),
  topk: ([x], { k, part, ...options }) => x.topk(k, options)[part],
  histogram: ([x], { part, ...options }) => x.histogram(options)[part],
  mapChunks: ([x], options) =>
    x.mapChunks(sumOfCorners, { ...options, args: options.overlap, dtype: 'float64' }),
};

/** A node is an array of the reference that also has its `tensor`, and the `text` that made it. */
class Grower {
  #stored = [];
  #nodes = [];

  constructor(
    seed,
    { pools, dtypes = DTYPES, lengths = [0, 1, 1, 2, 2, 3, 3, 4, 5, 5, 7, 9, 13], largest = 400 },
  ) {
    Object.assign(this, { seed, random: new Random(seed), pools, dtypes, lengths, largest });
  }

  async close() {
    for (const tensor of this.#stored) await tensor.close();
  }

  shape(ndim = this.random.pick([0, 1, 1, 2, 2, 2, 3, 3, 4])) {
    const shape = upTo(ndim).map(() => this.random.pick(this.lengths));
    return sizeOf(shape) <= this.largest ? shape : this.shape(ndim);
  }

  chunks(shape) {
    return shape.map((length) => this.random.between(Math.max(1, Math.ceil(length / 4)), length + 1));
  }

  axis({ shape }, more = 0) {
    return this.random.between(-shape.length - more, shape.length + more - 1);
  }

  async source(shape, dtype = this.random.pick(this.dtypes)) {
    const array = this.random.array(dtype, shape);
    const chunks = this.chunks(shape);
    let tensor = Tensor.from({ dtype, shape, data: toData(dtype, array.values) }, { chunks });
    const isStored = this.random.chance(0.25);
    if (isStored) {
      tensor = await tensor.toDisk({ pool: this.pools[0] });
      this.#stored.push(tensor);
    }
    return this.#keep({
      ...array,
      tensor,
      text: `${isStored ? 'stored ' : ''}${dtype}[${shape}]/[${chunks}]`,
    });
  }

  /** An operand of this shape: often one that is already part of the expression. */
  async like(shape, dtype) {
    const known = this.#nodes.filter((node) => `${node.shape}` === `${shape}`);
    return known.length > 0 && this.random.chance(0.6) ? this.random.pick(known) : this.source(shape, dtype);
  }

  /** A plain number, or an operand that broadcasts with a node. */
  async partner({ shape, dtype }) {
    const { random } = this;
    if (random.chance(0.3)) return random.pick(PLAIN);
    const lengths = shape.map((length) =>
      length === 1 ? random.between(1, 3) : random.chance(0.2) ? 1 : length,
    );
    const fitted = random.pick([lengths, lengths, lengths.slice(1), [2, ...lengths]]);
    return this.like(fitted, random.chance(0.4) ? dtype : undefined);
  }

  /** An operation on a node, as `[op, operands, options]`, or nothing if the one drawn does not suit it. */
  async draw(x) {
    const { random } = this;
    const { shape } = x;
    const maybe = (value) => (random.chance(0.6) ? value : undefined);
    const axes = () => random.shuffle(upTo(shape.length));
    const position = (length) => random.between(-length, length - 1);
    const bounds = (length) => ({ start: maybe(position(length + 2)), end: maybe(position(length + 2)) });
    const binary = async () => [random.pick(Object.keys(BINARY)), [x, await this.partner(x)]];
    const unary = () => [random.pick(Object.keys(UNARY)), [x]];
    const reduction = () => {
      const op = random.pick(REDUCTIONS);
      const several =
        op.startsWith('arg') || random.chance(0.5) ? undefined : axes().slice(random.between(0, 2));
      const options = {
        axis: maybe(several ?? (shape.length > 0 ? this.axis(x) : undefined)),
        keepdims: random.chance(0.5),
      };
      if (op === 'var' || op === 'std') options.ddof = random.between(0, 1);
      if (op !== 'any' && op !== 'all') options.skipNaN = random.chance(0.3);
      return [op, [x], options];
    };
    const select = () => {
      const selection = shape.slice(0, random.between(shape.length - 1, shape.length)).map((length) => {
        if (length > 0 && random.chance(0.2)) return position(length);
        const ends = random.chance(0.6) ? { start: maybe(1), end: maybe(-1) } : bounds(length);
        return random.chance(0.3) ? null : { ...ends, step: random.pick([undefined, 1, 1, 2, 3, -1, -2]) };
      });
      return ['select', [x], { selection }];
    };
    const forAnyShape = [
      ...[
        binary,
        binary,
        binary,
        binary,
        binary,
        unary,
        unary,
        unary,
        reduction,
        reduction,
        reduction,
        select,
      ],
      async () => ['where', [x, await this.partner(x), await this.like(shape)]],
      async () => ['clip', [x, await this.partner(x), random.pick([...PLAIN, await this.like(shape)])]],
      () => {
        const dtype = random.pick(this.dtypes);
        const fits = (value) => Number.isFinite(value) && cast(dtype, value) === BigInt(Math.trunc(value));
        const isDefined = !isFloat(x.dtype) || isFloat(dtype) || dtype === 'bool' || x.values.every(fits);
        return isDefined && ['astype', [x], { dtype }];
      },
      () => {
        const lengths = random.shuffle([...shape, 1]);
        const merged = lengths.length > 2 ? [lengths[0] * lengths[1], ...lengths.slice(2)] : lengths;
        return [
          'reshape',
          [x],
          { shape: sizeOf(shape) > 0 && random.chance(0.5) ? merged.with(0, -1) : merged },
        ];
      },
      () => ['transpose', [x], { axes: maybe(axes()) }],
      () => ['rechunk', [x], { chunks: this.chunks(shape) }],
      async () => ['stack', [x, await this.like(shape)], { axis: this.axis(x, 1) }],
      () => {
        const range = random.pick([
          [-4, 4],
          [0, 1],
          [-0.3, 11.1],
          ...(x.values.some((value) => Math.abs(Number(value)) > 1e4) ? [] : [undefined]),
        ]);
        return [
          'histogram',
          [x],
          { bins: random.between(1, 9), range, part: random.pick(['counts', 'counts', 'edges']) },
        ];
      },
      async () => {
        const mine = axes().slice(random.between(0, shape.length));
        const lengths = [...mine.map((axis) => shape[axis]), random.between(1, 3)];
        if (random.chance(0.3))
          return [
            'tensordot',
            [x, await this.like([...shape.slice(1), 2])],
            { axes: Math.max(0, shape.length - 1) },
          ];
        const order = random.shuffle(upTo(lengths.length));
        const other = await this.like(order.map((n) => lengths[n]));
        return ['tensordot', [x, other], { axes: [mine, mine.map((_, n) => order.indexOf(n))] }];
      },
    ];
    if (shape.length === 0) return random.pick(forAnyShape)();
    const axis = this.axis(x);
    const length = shape.at(axis);
    const product = async () => {
      const columns = random.between(1, 11);
      const other = random.pick([
        [shape.at(-1)],
        [shape.at(-1), columns],
        [...shape.slice(0, -2), shape.at(-1), 2],
      ]);
      return ['matmul', [x, await this.like(other, maybe(x.dtype))]];
    };
    return random.pick([
      ...[...forAnyShape, select, product, product],
      () => ['slice', [x], bounds(shape[0])],
      () => [
        'take',
        [x],
        { axis, indices: upTo(length && random.between(0, 6)).map(() => position(length)) },
      ],
      async () => [
        'concat',
        random.shuffle([x, await this.like(shape.with(axis, random.between(0, 4))), x]),
        { axis },
      ],
      () => {
        const options = { k: random.between(1, Math.min(20, length)), axis, largest: random.chance(0.5) };
        return length > 0 && ['topk', [x], { ...options, part: random.pick(['values', 'indices']) }];
      },
      () => {
        const options = {
          overlap: shape.map(() => random.between(0, 2)),
          boundary: random.pick(['edge', 'reflect', 'wrap', 1]),
        };
        return sizeOf(shape) > 0 && ['mapChunks', [x], options];
      },
    ])();
  }

  /** Checks an operation, and returns its record. That has no `node` if both sides refused it. */
  async check(op, nodes, given = {}) {
    const options = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));
    const parts = nodes.map((node) => node.text?.slice(0, 600) ?? node);
    const text = `${op}(${parts.join(', ')}, ${inspect(options, { depth: 3, breakLength: Infinity, compact: true })})`;
    const operands = nodes.map((node) =>
      isArray(node) ? { dtype: node.dtype, shape: node.shape, values: node.values } : node,
    );
    const context = { seed: this.seed, text, operands };
    const tensors = nodes.map((node) => node.tensor ?? node);
    const build = () =>
      op in CALLS
        ? CALLS[op](tensors, options)
        : tensors[0][op](...tensors.slice(1), ...(REDUCTIONS.includes(op) ? [options] : []));
    let expected;
    try {
      expected = evaluate(op, operands, options);
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
      const code = /^ERR_(INVALID_ARGUMENT|SHAPE|UNSUPPORTED_VALUE)$/;
      await assert.rejects(
        async () => build().read({ pool: this.pools[0] }),
        { code },
        `${error.message} in ${text}, seed ${this.seed}`,
      );
      return { op, operands, options, context };
    }
    let tensor;
    const arrays = [];
    try {
      tensor = build();
      for (const pool of this.pools) {
        const { dtype, shape, data } = await tensor.read({ pool });
        assert.deepEqual([dtype, shape, data.constructor], [tensor.dtype, tensor.shape, classOf(dtype)]);
        arrays.push({ dtype, shape, values: fromData(dtype, data) });
      }
    } catch (cause) {
      throw new Error(`${cause.message} in ${text}, seed ${this.seed}`, { cause });
    }
    assertAgrees(arrays[0], expected, context);
    for (const other of arrays.slice(1)) assertAgrees(other, arrays[0], { ...context, on: 'more threads' });
    return { op, operands, options, context, expected, node: this.#keep({ ...arrays[0], tensor, text }) };
  }

  #keep(node) {
    this.#nodes.push(node);
    return node;
  }
}

/**
 * Checks an expression of some steps against the reference, and for the same bits in each of `settings.pools`.
 * Returns a record of each step.
 */
export async function checkExpression(seed, steps, settings) {
  const grower = new Grower(seed, settings);
  const records = [];
  try {
    let x = await grower.source(grower.shape());
    while (records.length < steps) {
      const drawn = await grower.draw(x);
      if (!drawn) continue;
      records.push(await grower.check(...drawn));
      const { node } = records.at(-1);
      const size = node?.values.length;
      // Tiny results would soon be all that is left.
      if (size <= 2 * grower.largest && node.shape.length < 6 && (size > 1 || grower.random.chance(0.3)))
        x = node;
    }
  } finally {
    await grower.close();
  }
  return records;
}
