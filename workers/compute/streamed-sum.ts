import { types } from 'node:util';
import { settleAll } from '../../src/async/settle-all.js';
import { renamed } from '../../src/errors/errors.js';
import type { JobSpec } from '../../src/messages/job.js';
import { meetingHeight, type Tree } from '../../src/messages/reduction-tree.js';
import type { Item } from '../../src/messages/tasks.js';
import { sameShape } from '../../src/shapes/shape.js';
import { RUN_BYTES } from '../../src/storage/body-layout.js';
import { closing } from '../../src/storage/small-files.js';
import { isBlock } from '../../src/values/block.js';
import { unpack } from '../../src/values/packed.js';
import { partType } from '../../src/values/part-types.js';
import { ElementReader } from '../elements/read-element.js';
import { allocate, bytesAt, free, hasMemory, itemsAt } from '../simd/memory.js';
import type { Floats } from './arithmetic.js';
import type { BufferScope } from './buffer-scope.js';

/** The indices in one stream, and so the most open files. An aligned run of this length is a subtree. */
const RUN_LENGTH = 16;

/** One block of memory for each level of such a subtree. */
const LEVELS = Math.log2(RUN_LENGTH) + 1;

/** An open file, and its leaf in the tree. */
interface Addend {
  index: number;
  reader: ElementReader;
}

/**
 * Adds the elements that follow `items[position]` to its value, straight from their files and a block at a
 * time. They then take no memory and never leave the CPU's cache, and the tree, so every bit, is the same.
 *
 * @returns The size of each file added. There are none unless the job only sums large, like elements.
 */
export async function streamSum(
  job: JobSpec,
  items: Item[],
  position: number,
  value: unknown,
  buffers: BufferScope,
): Promise<number[]> {
  const [{ store, codec } = {}] = job.sources;
  if (job.combine !== 'sum' || job.stages.length > 0 || job.zipped || !store || codec) return [];
  const total = floatsOf(value);
  if (!total || total.byteLength <= RUN_BYTES || !buffers.owns(total)) return [];
  const runOf = (item: Item | undefined): number => Math.floor((item?.index ?? -1) / RUN_LENGTH);
  const first = items[position];
  if (runOf(items[position - 1]) === runOf(first)) return [];
  if (!hasMemory()) return [];
  const rest = items
    .slice(position + 1, position + RUN_LENGTH)
    .filter((item) => runOf(item) === runOf(first));

  const addends: Addend[] = [];
  const levels = allocate(LEVELS * RUN_BYTES);
  const addAll = async (): Promise<number[]> => {
    for (const { index, operands } of rest) {
      const reader = await ElementReader.open({ store, slot: operands[0] as number });
      addends.push({ index, reader });
      if (!(await isLike(reader, value, total))) return [];
    }
    if (addends.length > 0) await addFiles(job.tree, first.index, total, addends, levels);
    return addends.map(({ reader }) => reader.size);
  };
  const added = addAll().catch((error: unknown) => {
    const slot = Reflect.get(Object(error), 'index');
    const { index } = rest.find(({ operands }) => operands[0] === slot) ?? first;
    throw renamed(error, slot, `Element ${index}`, { index });
  });
  return closing(added, async () => {
    free(levels);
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

/** `levels` is the address of a block of memory for each level of the subtree. */
async function addFiles(
  tree: Tree,
  firstIndex: number,
  total: Floats,
  addends: Addend[],
  levels: number,
): Promise<void> {
  const dtype = types.isFloat32Array(total) ? 'float32' : 'float64';
  const { CompiledLoop } = await import('../simd/loop.js');
  const adder = new CompiledLoop({
    steps: [
      { op: 'input', dtype, input: 0 },
      { op: 'input', dtype, input: 1 },
      { op: 'add', dtype, args: [0, 1] },
    ],
    outputs: [2],
    reductions: [],
  });
  const perBlock = RUN_BYTES / total.BYTES_PER_ELEMENT;
  for (let block = 0; block * perBlock < total.length; block++) {
    const part = total.subarray(block * perBlock, (block + 1) * perBlock);
    let next = 0;
    /** Adds to the leaf at an address each subtree on its right that meets it below a height. */
    const absorb = async (sum: number, index: number, height: number): Promise<void> => {
      const inputs = [sum, sum + RUN_BYTES].map((start) => ({ start, rowStride: 0, columnStride: 1 }));
      while (next < addends.length) {
        const addend = addends[next];
        const meeting = meetingHeight(tree, index, addend.index);
        if (meeting >= height) break;
        next++;
        await addend.reader.read(0, block * RUN_BYTES, bytesAt(sum + RUN_BYTES, part.byteLength));
        await absorb(sum + RUN_BYTES, addend.index, meeting);
        adder.run({ rows: 1, columns: part.length, inputs, outputs: [inputs[0]], reductions: [] });
      }
    };
    itemsAt(dtype, levels, part.length).set(part);
    await absorb(levels, firstIndex, Infinity);
    part.set(itemsAt(dtype, levels, part.length));
  }
}
