import { failure } from '../errors/errors.js';
import type { Item } from '../messages/tasks.js';
import { deserialize, type ItemRanges, type Ranges, serialize } from './messages.js';

/** Far more than a caller puts in one job. */
const MAX_ITEMS = 65_536;

/** Compresses a task's items. There must be at least one, and every operand must be a slot. */
export function toItemRanges(items: Item[]): ItemRanges {
  const [{ operands, target, key }] = items;
  return {
    indices: toRanges(items.map(({ index }) => index)),
    operands: operands.map((_, n) => toRanges(items.map((item) => item.operands[n] as number))),
    targets: target === undefined ? undefined : toRanges(targetsOf(items)),
    keys: key === undefined ? undefined : serialize(items.map((item) => item.key)).toString('base64'),
  };
}

/** The reverse. A slot becomes part of a path, so it throws unless each is a whole number. */
export function fromItemRanges(ranges: ItemRanges): Item[] {
  const operands = ranges.operands.map(fromRanges);
  const targets = ranges.targets && fromRanges(ranges.targets);
  const keys = ranges.keys === undefined ? undefined : deserialize<Item['key'][]>(ranges.keys);
  return fromRanges(ranges.indices).map((index, n) => ({
    index,
    operands: operands.map((slots) => slots[n]),
    target: targets?.[n],
    key: keys?.[n],
  }));
}

/** The slots that items write, in a job's description that has a target. */
export function targetsOf(items: Item[]): number[] {
  return items.map(({ target }) => target as number);
}

function toRanges(numbers: number[]): Ranges {
  const ranges: Ranges = [];
  for (const number of numbers) {
    const last = ranges.at(-1);
    if (last?.[2] === 1) last[1] = number - last[0];
    if (last && number === last[0] + last[1] * last[2]) last[2]++;
    else ranges.push([number, 0, 1]);
  }
  return ranges;
}

/** Lists the numbers in some ranges. */
export function fromRanges(ranges: Ranges): number[] {
  const numbers: number[] = [];
  for (const [start, step, count] of ranges) {
    for (let n = 0; n < count; n++) {
      const number = start + step * n;
      if (!Number.isSafeInteger(number) || number < 0 || numbers.push(number) > MAX_ITEMS)
        throw failure('ERR_CLUSTER', 'Its ranges of indices are malformed.');
    }
  }
  return numbers;
}
