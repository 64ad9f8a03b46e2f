import { types } from 'node:util';
import { failure } from '../../src/errors/errors.js';
import { cellBytes, type ReduceOp, type Step } from '../../src/messages/loop.js';
import { NO_NUMBERS, type Summary } from '../../src/messages/summary.js';
import { isBlock } from '../../src/values/block.js';
import { startCells } from '../simd/cells.js';
import { CompiledLoop } from '../simd/loop.js';
import { allocate, free, hasMemory, itemsAt } from '../simd/memory.js';

/** Numbers of every type are gathered as doubles, so many at a time that later passes find them cached. */
const CHUNK_LENGTH = 32_768;

/** Room after a chunk for the cells of its reductions. */
const CELLS_BYTES = 256;

const INPUT: Step = { op: 'input', dtype: 'float64', input: 0 };

const extent = reducer(['min', 'max', 'mean'], [INPUT]);

/** The moments of the finite numbers. Scaling by a power of two keeps huge and tiny squares in range. */
const SCALES = [2 ** -600, 1, 2 ** 600].map((scale) => ({
  scale,
  moments: reducer(
    ['sum', 'var'],
    [
      INPUT,
      { op: 'constant', dtype: 'float64', value: scale },
      { op: 'constant', dtype: 'float64', value: Number.NaN },
      { op: 'isFinite', dtype: 'bool', args: [0] },
      { op: 'multiply', dtype: 'float64', args: [0, 1] },
      { op: 'where', dtype: 'float64', args: [3, 4, 2] },
    ],
  ),
}));

/** NumPy's "not a time". */
const NAT = -(2n ** 63n);

/** The kernel that summarises every number in a value. Of a `{ data, shape }` block, only `data` counts. */
export function summarize(value: unknown, index: number): Summary {
  if (!hasMemory()) return summarizeThrough(new Float64Array(CHUNK_LENGTH), summarizePlainly, value, index);
  const address = allocate(8 * CHUNK_LENGTH + CELLS_BYTES);
  try {
    return summarizeThrough(itemsAt('float64', address, CHUNK_LENGTH), summarizeChunk, value, index);
  } finally {
    free(address);
  }
}

/** Gathers a value's numbers in `chunk`, and summarises that whenever it is full. */
function summarizeThrough(
  chunk: Float64Array,
  summarizePart: (numbers: Float64Array) => Summary,
  value: unknown,
  index: number,
): Summary {
  let summary = NO_NUMBERS;
  let filled = 0;
  const flush = (): void => {
    if (filled > 0) summary = mergeSummaries(summary, summarizePart(chunk.subarray(0, filled)));
    filled = 0;
  };
  const addOne = (number: number): void => {
    chunk[filled++] = number;
    if (filled === chunk.length) flush();
  };
  const addAll = (data: NodeJS.TypedArray, isTime: boolean): void => {
    if (types.isBigInt64Array(data) || types.isBigUint64Array(data)) {
      for (let n = 0; n < data.length; n++) addOne(isTime && data[n] === NAT ? Number.NaN : Number(data[n]));
      return;
    }
    for (let start = 0; start < data.length; ) {
      const part = data.subarray(start, start + chunk.length - filled);
      chunk.set(part, filled);
      start += part.length;
      filled += part.length;
      if (filled === chunk.length) flush();
    }
  };

  const queue = new Set<object>();
  const visit = (item: unknown): void => {
    if (typeof item === 'number' || typeof item === 'bigint') addOne(Number(item));
    else if (typeof item === 'object' && item !== null) queue.add(item);
  };
  visit(value);
  for (const item of queue) {
    if (types.isTypedArray(item)) addAll(item, false);
    else if (types.isMap(item) || types.isSet(item)) item.forEach(visit);
    else if (!isBlock(item)) Object.values(item).forEach(visit);
    else if (typeof item.dtype !== 'string') addAll(item.data, false);
    else if (item.dtype.startsWith('complex')) throw complex(index);
    else addAll(item.data, /^(datetime|timedelta)/.test(item.dtype));
  }
  flush();
  return summary;
}

/** The kernel that joins two summaries, by the pairwise update of Chan, Golub and LeVeque. */
export function mergeSummaries(a: Summary, b: Summary): Summary {
  const finite = a.finite + b.finite;
  const merged = {
    ...(a.finite > 0 ? a : b),
    finite,
    infinite: a.infinite + b.infinite,
    nanCount: a.nanCount + b.nanCount,
    min: Math.min(a.min, b.min),
    max: Math.max(a.max, b.max),
  };
  if (a.finite === 0 || b.finite === 0) return merged;
  const [shareA, shareB] = [a.finite / finite, b.finite / finite];
  // In halves, as the whole distance between the means may overflow.
  const halfGap = b.origin / 2 - a.origin / 2 + (b.offset - a.offset) / 2;
  const step = halfGap * shareB;
  merged.origin = a.origin + step + step;
  merged.offset = a.offset + 2 * (step - (merged.origin / 2 - a.origin / 2));
  merged.deviation = Math.hypot(
    a.deviation * Math.sqrt(shareA),
    b.deviation * Math.sqrt(shareB),
    halfGap * (2 * Math.sqrt(shareA * shareB)),
  );
  merged.sum = a.sum + b.sum;
  merged.sumError = a.sumError + b.sumError + roundingOf(a.sum, b.sum);
  return merged;
}

/** What `summarizeChunk` gives, where there is no WebAssembly, as under `ulimit -v`. */
function summarizePlainly(numbers: Float64Array): Summary {
  let { finite, infinite, min, max, sum, sumError, origin } = NO_NUMBERS;
  for (const number of numbers) {
    if (number < min) min = number;
    if (number > max) max = number;
    if (Number.isFinite(number)) numbers[finite++] = number;
    else if (!Number.isNaN(number)) infinite++;
  }
  const { scale } = scaleFor(min, max);
  const scaled = numbers.subarray(0, finite).map((number) => number * scale);
  for (const number of scaled) {
    sumError += roundingOf(sum, number);
    sum += number;
    origin += number / finite;
  }
  const offset = scaled.reduce((total, number) => total + (number - origin) / finite, 0);
  const variance = scaled.reduce((total, number) => total + (number - origin - offset) ** 2 / finite, 0);
  return {
    ...{ finite, infinite, nanCount: numbers.length - finite - infinite, min, max },
    ...{ sum: sum / scale, sumError: sumError / scale, origin: origin / scale, offset: offset / scale },
    deviation: Math.sqrt(variance) / scale,
  };
}

function scaleFor(min: number, max: number): (typeof SCALES)[number] {
  const largest = Math.max(-min, max);
  return SCALES[largest > 2 ** 400 ? 0 : largest < 2 ** -400 ? 2 : 1];
}

function summarizeChunk({ byteOffset: address, length }: Float64Array): Summary {
  const [[min], [max], [, , count]] = extent(address, length);
  if (count === 0) return { ...NO_NUMBERS, nanCount: length };
  const { scale, moments } = scaleFor(min, max);
  const [[sum, sumError], [finite, origin, offset, squares]] = moments(address, length);
  return {
    finite,
    infinite: count - finite,
    nanCount: length - count,
    min,
    max,
    sum: sum / scale,
    sumError: sumError / scale,
    origin: origin / scale,
    offset: offset / scale,
    deviation: Math.sqrt(Math.max(0, squares / finite)) / scale,
  };
}

/** Reduces the last of some steps over a chunk, skipping NaN, to the fields of each reduction's cell. */
function reducer(ops: ReduceOp[], steps: Step[]): (address: number, length: number) => Float64Array[] {
  const reductions = ops.map(
    (op) => ({ op, dtype: 'float64', skipNaN: true, step: steps.length - 1 }) as const,
  );
  const loop = new CompiledLoop({ steps, outputs: [], reductions });
  return (address, length) => {
    const cells = ops.map((_, n) => address + 8 * CHUNK_LENGTH + 64 * n);
    for (const [n, reduction] of reductions.entries()) startCells(reduction, cells[n], 1);
    loop.run({
      rows: 1,
      columns: length,
      inputs: [{ start: address, rowStride: 0, columnStride: 1 }],
      outputs: [],
      reductions: cells.map((start) => ({ cells: { start, rowStride: 0, columnStride: 0 } })),
    });
    return reductions.map((reduction, n) => itemsAt('float64', cells[n], cellBytes(reduction) / 8));
  };
}

/** What `a + b` loses to rounding. */
function roundingOf(a: number, b: number): number {
  const sum = a + b;
  const partOfB = sum - a;
  return a - (sum - partOfB) + (b - partOfB);
}

function complex(index: number): Error {
  const message = `Element ${index} holds complex numbers, which have no order. Map them to magnitudes or to their parts first.`;
  return failure('ERR_UNSUPPORTED_VALUE', message, { index });
}
