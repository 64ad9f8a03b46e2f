// A shuffle of more rows than memory holds, in two rounds that each work on one group of rows at a time.
// Round 1 shuffles each group. Round 2 deals the groups out like packs of cards, the top row of each, then the
// second of each and so on, cuts that into new groups, and shuffles those. So a new group has an equal share of
// every old one, and each share is one run of rows. An order is a function of the position, and takes no memory.
import type { Box } from '../../src/formats/format.js';
import type { ProducerOf } from '../../src/messages/tensor-pass.js';
import { itemsAt } from '../simd/memory.js';

const ROUNDS = 8;

/** For each position of a box, the row of the round's input that goes there. */
export function fillShuffle(
  { round, groupRows, seed, shape: [rows] }: ProducerOf<'shuffle'>,
  box: Box,
  address: number,
): void {
  const halves = itemsAt('uint32', address, 2 * box.shape[0]) as Uint32Array;
  const groups = Math.ceil(rows / groupRows);
  // Only this many rows are dealt before the last group runs out.
  const dealtFromAll = (rows - (groups - 1) * groupRows) * groups;
  for (let n = 0; n < box.shape[0]; n++) {
    const position = box.start[0] + n;
    const first = position - (position % groupRows);
    const key = mix(mix(seed, round), first / groupRows);
    let row = first + permute(position - first, Math.min(groupRows, rows - first), key);
    if (round === 2) {
      const [packs, dealt] = row < dealtFromAll ? [groups, row] : [groups - 1, row - dealtFromAll / groups];
      const depth = Math.floor(dealt / packs);
      row = permute(dealt % packs, packs, mix(mix(seed, 3), depth)) * groupRows + depth;
    }
    halves[2 * n] = row;
    halves[2 * n + 1] = row / 2 ** 32;
  }
}

/** Where a random order of `count` things takes one: a Feistel network on a square, repeated until it lands inside. */
function permute(index: number, count: number, key: number): number {
  const side = Math.max(4, Math.ceil(Math.sqrt(count)));
  let value = index;
  do {
    let [left, right] = [Math.floor(value / side), value % side];
    for (let n = 0; n < ROUNDS; n++) {
      const next = (left + mix(key + n, right)) % side;
      left = right;
      right = next;
    }
    value = left * side + right;
  } while (value >= count);
  return value;
}

/** A 32-bit hash of two numbers. */
function mix(a: number, b: number): number {
  let hash = Math.imul(a, 0x9e3779b1) ^ Math.imul(b + 1, 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 16), 0x7feb352d);
  hash = Math.imul(hash ^ (hash >>> 15), 0x846ca68b);
  return (hash ^ (hash >>> 16)) >>> 0;
}
