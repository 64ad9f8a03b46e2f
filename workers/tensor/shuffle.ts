// A shuffle of more rows than memory holds, in rounds that each make one group of rows at a time. A round takes a
// set of groups and deals them out like packs of cards: the top row of each, then the second of each, and so on. It
// cuts that into new groups, and shuffles each. So a new group has an equal share of every old one in its set, and
// each share is one run of rows. In the first round a set is one group, and after the last every group has rows of
// every other. An order is a function of the position, and takes no memory.
import type { Box } from '../../src/formats/format.js';
import type { ProducerOf } from '../../src/messages/tensor-pass.js';
import { itemsAt } from '../simd/memory.js';

const ROUNDS = 8;

/** For each position of a box, the row of the round's input that goes there. */
export function fillShuffle(shuffle: ProducerOf<'shuffle'>, box: Box, address: number): void {
  const {
    groupRows,
    setGroups,
    stride,
    shape: [rows],
  } = shuffle;
  const halves = itemsAt('uint32', address, 2 * box.shape[0]);
  const groups = Math.ceil(rows / groupRows);
  const seed = mix(mix(shuffle.seed, stride), setGroups);
  const rowsIn = (group: number): number => Math.min(groupRows, rows - group * groupRows);
  for (let n = 0; n < box.shape[0]; n++) {
    const position = box.start[0] + n;
    const group = Math.floor(position / groupRows);
    const member = Math.floor(group / stride) % setGroups;
    const first = group - member * stride;
    const members = Math.min(setGroups, Math.ceil((groups - first) / stride));
    const lastRows = rowsIn(first + (members - 1) * stride);
    const turn = member * groupRows + permute(position % groupRows, rowsIn(group), mix(seed, group));
    // Once the last pack has run out, the others are dealt on.
    const packs = turn < lastRows * members ? members : members - 1;
    const dealt = packs === members ? turn : turn - lastRows;
    const depth = Math.floor(dealt / packs);
    const pack = packs > 1 ? permute(dealt % packs, packs, mix(~seed, depth)) : 0;
    const row = (first + pack * stride) * groupRows + depth;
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
