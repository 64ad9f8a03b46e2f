// What a sink has gathered so far, for each of `count` positions. A state is plain bytes, so it can be sent.
import type { Step } from '../../src/messages/loop.js';
import { type Sink, TOP_ITEM_BYTES } from '../../src/messages/tensor-pass.js';
import { isFloat, REAL_DTYPES, type RealDtype } from '../../src/values/real-dtypes.js';
import { finishCells, mergeCells, startCells } from '../simd/cells.js';
import { CompiledLoop } from '../simd/loop.js';
import { bytesAt, itemsAt } from '../simd/memory.js';
import { type Candidates, mergeTop, selectTop, type Top } from '../simd/top.js';
import type { Scratch } from './task.js';

type TopSink = Extract<Sink, { kind: 'top' }>;

/** The index of a place among the best that is not yet taken. */
const UNTAKEN = -1;

/** Makes a state that has seen nothing. */
export function startState(sink: Sink, address: number, count: number): void {
  if (sink.kind === 'reduce') startCells(sink.reduction, address, count);
  else if (sink.kind === 'top') itemsAt('float64', address, (count * sink.stateBytes) / 8).fill(UNTAKEN);
  else if (sink.kind !== 'copy') bytesAt(address, count * sink.stateBytes).fill(0);
}

/** Adds to one state what another has seen. */
export function mergeStates(sink: Sink, into: number, from: number, count: number): void {
  if (sink.kind === 'reduce') mergeCells(sink.reduction, into, from, count);
  else if (sink.kind === 'top') addTop(sink, into, count, readTop(sink, from, count));
  else if (sink.kind === 'product') add(widened(sink.dtype), into, from, count);
  else add('float64', into, from, sink.tail[0]);
}

/** Turns a state into the result's items, and gives their address. */
export function finishState(sink: Sink, address: number, count: number, scratch: Scratch): number {
  if (sink.kind === 'reduce') {
    const result = scratch.take(count * sink.resultBytes);
    finishCells(sink.reduction, address, count, result, sink.ddof);
    return result;
  }
  if (sink.kind === 'product') convert(widened(sink.dtype), sink.dtype, address, address, count);
  if (sink.kind === 'top' || sink.kind === 'histogram') {
    const words = (count * sink.stateBytes) / 8;
    const [doubles, integers] = [itemsAt('float64', address, words), itemsAt('int64', address, words)];
    for (let n = 0; n < words; n += sink.kind === 'top' ? 2 : 1) integers[n] = BigInt(doubles[n]);
  }
  return address;
}

/** The type that a type is computed in. */
export function widened(dtype: RealDtype): RealDtype {
  return isFloat(dtype) && REAL_DTYPES[dtype].bits === 16 ? 'float32' : dtype;
}

/** Converts items, as `astype` does. */
export function convert(from: RealDtype, to: RealDtype, source: number, target: number, count: number): void {
  if (from === to && source === target) return;
  const steps: Step[] = [{ op: 'input', dtype: from, input: 0 }];
  if (from !== to) steps.push({ op: 'astype', dtype: to, args: [0] });
  runFlat(steps, [source], target, count);
}

function add(dtype: RealDtype, into: number, from: number, count: number): void {
  const inputs = [0, 1].map((input): Step => ({ op: 'input', dtype, input }));
  runFlat([...inputs, { op: 'add', dtype, args: [0, 1] }], [into, from], into, count);
}

function runFlat(steps: Step[], inputs: number[], output: number, columns: number): void {
  const place = (start: number) => ({ start, rowStride: 0, columnStride: 1 });
  const loop = new CompiledLoop({ steps, outputs: [steps.length - 1], reductions: [] });
  loop.run({ rows: 1, columns, inputs: inputs.map(place), outputs: [place(output)], reductions: [] });
}

/** Offers candidates to the lines of a state, which have all seen equally many. */
export function addTop(sink: TopSink, address: number, lines: number, candidates: Candidates): void {
  const {
    largest,
    tail: [k],
  } = sink;
  const earlier = readTop(sink, address, lines);
  const found = selectTop(candidates, lines, k, largest);
  const best = earlier.indices.length > 0 ? mergeTop(earlier, found, lines, k, largest) : found;
  const { indices, values, stride } = fieldsOf(sink, address, lines);
  const kept = best.indices.length / lines;
  for (let n = 0; n < best.indices.length; n++) {
    const item = Math.floor(n / kept) * k + (n % kept);
    indices[2 * item] = best.indices[n];
    values[item * stride] = best.values[n];
  }
}

function readTop(sink: TopSink, address: number, lines: number): Top {
  const [k] = sink.tail;
  const { indices, values, stride } = fieldsOf(sink, address, lines);
  let kept = 0;
  while (kept < k && indices[2 * kept] !== UNTAKEN) kept++;
  const top: Top = {
    values: new REAL_DTYPES[sink.dtype].Data(lines * kept),
    indices: new Float64Array(lines * kept),
  };
  for (let n = 0; n < lines * kept; n++) {
    const item = Math.floor(n / kept) * k + (n % kept);
    top.indices[n] = indices[2 * item];
    top.values[n] = values[item * stride];
  }
  return top;
}

function fieldsOf({ dtype, tail: [k] }: TopSink, address: number, lines: number): Top & { stride: number } {
  const stride = TOP_ITEM_BYTES / REAL_DTYPES[dtype].bytes;
  const values = itemsAt(dtype, address + 8, (lines * k - 1) * stride + 1);
  return { indices: itemsAt('float64', address, 2 * lines * k), values, stride };
}
