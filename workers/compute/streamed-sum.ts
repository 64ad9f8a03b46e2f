import { types } from 'node:util';
import { settleAll } from '../../src/async/settle-all.js';
import type { Plan } from '../../src/messages/plan.js';
import { meetingHeight, type Tree } from '../../src/messages/reduction-tree.js';
import type { Item } from '../../src/messages/tasks.js';
import { sameShape } from '../../src/shapes/shape.js';
import { RUN_BYTES } from '../../src/storage/body-layout.js';
import { closing } from '../../src/storage/small-files.js';
import { isBlock } from '../../src/values/block.js';
import { unpack } from '../../src/values/packed.js';
import { partType } from '../../src/values/part-types.js';
import { ElementReader } from '../elements/read-element.js';
import type { Floats } from './arithmetic.js';
import type { Lease } from './lease.js';
import { type Adder, makeAdder } from './simd-adder.js';

/** The indices in one stream, and so the most open files. An aligned run of this length is a subtree. */
const RUN_LENGTH = 16;

/** One block of memory for each level of such a subtree. */
const LEVELS = Math.log2(RUN_LENGTH) + 1;

/** Made at its first use. Where it can't be, a sum is computed as any other reduction is. */
let made: { adder: Adder | undefined } | undefined;

/** An open file, and its leaf in the tree. */
interface Addend {
  index: number;
  reader: ElementReader;
}

/**
 * Adds the elements that follow `items[position]` to its value, straight from their files and a block at a
 * time. They then take no memory and never leave the CPU's cache, and the tree, so every bit, is the same.
 *
 * @returns The size of each file added. There are none unless the plan only sums large, like elements.
 */
export async function streamSum(
  plan: Plan,
  items: Item[],
  position: number,
  value: unknown,
  lease: Lease,
): Promise<number[]> {
  const [{ store, codec } = {}] = plan.sources;
  if (plan.combine !== 'sum' || plan.stages.length > 0 || plan.zipped || !store || codec) return [];
  const total = floatsOf(value);
  if (!total || total.byteLength <= RUN_BYTES || !lease.owns(total)) return [];
  const runOf = (item: Item | undefined): number => Math.floor((item?.index ?? -1) / RUN_LENGTH);
  const first = items[position];
  if (runOf(items[position - 1]) === runOf(first)) return [];
  made ??= { adder: makeAdder(LEVELS) };
  const { adder } = made;
  if (!adder) return [];
  const rest = items
    .slice(position + 1, position + RUN_LENGTH)
    .filter((item) => runOf(item) === runOf(first));

  const addends: Addend[] = [];
  const addAll = async (): Promise<number[]> => {
    for (const { index, operands } of rest) {
      const reader = await ElementReader.open({ store, slot: operands[0] as number });
      addends.push({ index, reader });
      if (!(await isLike(reader, value, total))) return [];
    }
    for (let block = 0; addends.length > 0 && block * RUN_BYTES < total.byteLength; block++) {
      await addBlock(adder, plan.tree, first.index, total, addends, block);
    }
    return addends.map(({ reader }) => reader.size);
  };
  return closing(addAll(), async () => {
    await settleAll(addends.map(({ reader }) => reader.close()));
  });
}

/** The numbers of a value that adding would leave as it is in all else. */
function floatsOf(value: unknown): Floats | undefined {
  const data = isBlock(value) ? value.data : value;
  if (!types.isFloat32Array(data) && !types.isFloat64Array(data)) return undefined;
  const isOther = isBlock(value) && 'dtype' in value && value.dtype !== `float${8 * data.BYTES_PER_ELEMENT}`;
  return isOther ? undefined : data;
}

/** Whether a file holds a value of the same kind, type and shape. */
async function isLike(reader: ElementReader, value: unknown, total: Floats): Promise<boolean> {
  const { types: ids, lengths, encoded } = reader.description;
  if (encoded || ids[0] !== partType(total)?.id || lengths[0] !== total.byteLength) return false;
  if (!isBlock(value)) return ids.length === 1;
  if (ids.length !== 2 || lengths[1] > RUN_BYTES) return false;
  const structure = new Uint8Array(lengths[1]);
  await reader.read(1, 0, structure);
  const other = unpack({ types: ids, parts: [new Uint8Array(), structure], encoded });
  return isBlock(other) && floatsOf(other) !== undefined && sameShape(other.shape, value.shape);
}

async function addBlock(
  adder: Adder,
  tree: Tree,
  firstIndex: number,
  total: Floats,
  addends: Addend[],
  block: number,
): Promise<void> {
  const Type = types.isFloat32Array(total) ? Float32Array : Float64Array;
  const perBlock = RUN_BYTES / Type.BYTES_PER_ELEMENT;
  const start = total.subarray(block * perBlock, (block + 1) * perBlock);
  const floatsIn = ({ buffer, byteOffset }: Uint8Array<ArrayBuffer>): Floats =>
    new Type(buffer, byteOffset, start.length);
  let next = 0;
  /** Adds to a leaf each subtree on its right that meets it below a height. */
  const absorb = async (sum: Floats, index: number, height: number, level: number): Promise<Floats> => {
    while (next < addends.length) {
      const addend = addends[next];
      const meeting = meetingHeight(tree, index, addend.index);
      if (meeting >= height) break;
      next++;
      const leaf = adder.bytes(level, start.byteLength);
      await addend.reader.read(0, block * RUN_BYTES, leaf);
      adder.add(sum, await absorb(floatsIn(leaf), addend.index, meeting, level + 1));
    }
    return sum;
  };
  const root = floatsIn(adder.bytes(0, start.byteLength));
  root.set(start);
  start.set(await absorb(root, firstIndex, Infinity, 1));
}
