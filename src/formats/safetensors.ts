import { mapAtOnce } from '../async/map-at-once.js';
import { failure, show } from '../errors/errors.js';
import { checkLimit, KiB } from '../errors/limits.js';
import { lengthOf } from '../shapes/shape.js';
import { dtypeNamed } from '../values/dtypes.js';
import type { ArrayToSave, Entry, Format, Source, SourceFile } from './format.js';
import { dtypeOfItem, itemType, packedStrides } from './item-type.js';
import { type Fields, fieldsOf, parseJson, shapeIn } from './json.js';
import { refuseCompression } from './npy/npy.js';
import { damaged, refusal, staysInside, truncated } from './refusals.js';
import { peek, readStart } from './stamp.js';

const TYPES = new Map(
  Object.entries({
    BOOL: 'bool',
    U8: 'uint8',
    U16: 'uint16',
    U32: 'uint32',
    U64: 'uint64',
    I8: 'int8',
    I16: 'int16',
    I32: 'int32',
    I64: 'int64',
    F16: 'float16',
    BF16: 'bfloat16',
    F32: 'float32',
    F64: 'float64',
    C64: 'complex64',
    F8_E4M3: 'float8_e4m3fn',
    F8_E4M3FNUZ: 'float8_e4m3fnuz',
    F8_E5M2: 'float8_e5m2',
    F8_E5M2FNUZ: 'float8_e5m2fnuz',
    F8_E8M0: 'float8_e8m0fnu',
  }),
);

const METADATA = '__metadata__';

/** The length of a JSON header, the header, and then each array's little-endian items. */
export const safetensors: Format = {
  name: 'safetensors',
  matches: (head) => /^.{4}\0{4}\s*\{|^.{8}\{\s*"[^\0]*\0/s.test(head.toString('latin1')),

  async list({ ref, storage, stamp, head }) {
    const path = storage.locate(stamp.name);
    const dataStart = 8 + Number(head.readBigUInt64LE(0));
    if (dataStart > stamp.size) throw truncated(path, 'it ends inside its header');
    const header = parseJson(path, (await readStart(storage, { stamp, head }, dataStart)).subarray(8));
    const attributes = fieldsOf(header[METADATA]);
    const places: [begin: number, end: number][] = [];

    const describe = (key: string, fields: Fields): Entry => {
      const shape = shapeIn(path, `the shape of ${show(key)}`, fields.shape);
      const [begin, end] = Array.isArray(fields.data_offsets) ? fields.data_offsets : [];
      if (!Number.isInteger(begin) || !Number.isInteger(end) || begin < 0 || end < begin) {
        throw damaged(path, `the data_offsets of ${show(key)} are not a range of bytes`);
      }
      if (dataStart + end > stamp.size) throw truncated(path, `it ends before ${show(key)} does`);
      if (begin < end) places.push([begin, end]);
      const name = typeof fields.dtype === 'string' && TYPES.get(fields.dtype);
      if (!name) {
        const fault = `holds ${show(key)} in the type ${show(fields.dtype)}, which can't be read. Convert it in Python, as to BF16.`;
        return { key, error: refusal('ERR_UNSUPPORTED_VALUE', path, fault) };
      }
      const item = itemType(name, '<');
      if (lengthOf(shape) * item.bytes !== end - begin) {
        throw damaged(
          path,
          `${show(key)} has ${end - begin} bytes, which do not fit its shape ${show(shape)}`,
        );
      }
      return {
        key,
        shape,
        dtype: dtypeOfItem(item),
        attributes,
        location: path,
        format: 'safetensors',
        item,
        storage: ref,
        stamp,
        layout: { kind: 'strided', start: dataStart + begin, strides: packedStrides(shape, item.bytes) },
      };
    };
    const entries = Object.keys(header)
      .filter((key) => key !== METADATA)
      .map((key) => describe(key, fieldsOf(header[key])));
    places.sort(([a], [b]) => a - b);
    if (places.some(([begin], n) => begin !== (places[n - 1]?.[1] ?? 0))) {
      throw damaged(path, 'its arrays overlap, or have gaps between them');
    }
    return entries;
  },

  draft(path, arrays, encoding) {
    refuseCompression('safetensors', encoding);
    const metadata = metadataOf(arrays);
    const header = new Map<string, unknown>(
      metadata.size > 0 ? [[METADATA, Object.fromEntries(metadata)]] : [],
    );
    const begins = new Map<ArrayToSave, number>();
    const bytesOfItem = ({ dtype }: ArrayToSave): number => dtypeNamed(dtype).itemBytes;
    let end = 0;
    // With the widest first, every array is aligned for those who map the file.
    for (const array of arrays.toSorted((a, b) => bytesOfItem(b) - bytesOfItem(a))) {
      const dtype = [...TYPES].find(([, name]) => name === array.dtype)?.[0];
      if (!dtype) {
        const message = `A .safetensors file has no type for ${array.dtype}. Save it as .npy, .npz or .zarr.`;
        throw failure('ERR_UNSUPPORTED_VALUE', message);
      }
      if (array.key === METADATA) {
        throw failure('ERR_INVALID_ARGUMENT', `A .safetensors file keeps the key ${METADATA} for itself.`);
      }
      const begin = end;
      end += lengthOf(array.shape) * bytesOfItem(array);
      begins.set(array, begin);
      header.set(array.key || 'data', { dtype, shape: array.shape, data_offsets: [begin, end] });
    }
    const text = JSON.stringify(Object.fromEntries(header));
    const bytes = Buffer.alloc(8 + Math.ceil(Buffer.byteLength(text) / 8) * 8, ' ');
    checkLimit('metadataBytes', bytes.length, 'The header');
    bytes.writeBigUInt64LE(BigInt(bytes.length - 8));
    bytes.write(text, 8);
    return {
      files: [{ path, bytes }],
      targets: arrays.map((array) => {
        const layout = { start: bytes.length + (begins.get(array) ?? 0) };
        return { shape: array.shape, dtype: array.dtype, path, layout };
      }),
    };
  },
};

/** The arrays of a sharded set, given the folder of its index file, and that file's `weight_map`. */
export async function listShards(folder: Source, index: string, map: Fields, key?: string): Promise<Entry[]> {
  const shards = new Map<string, string[]>();
  for (const wanted of key !== undefined && Object.hasOwn(map, key) ? [key] : Object.keys(map)) {
    const name = map[wanted];
    if (typeof name !== 'string' || !staysInside(name) || /^[a-z]+:/i.test(name)) {
      throw damaged(index, `it puts ${show(wanted)} in ${show(name)}, which is not a file in its folder`);
    }
    if (!shards.get(name)?.push(wanted)) shards.set(name, [wanted]);
  }
  const lists = await mapAtOnce(shards, 16, async ([name, keys]) => {
    const start = await peek(folder.storage, name, 64 * KiB);
    if (!start) throw damaged(index, `its shard ${show(name)} is missing`);
    const shard: SourceFile = { ...folder, ...start };
    if (!safetensors.matches(shard.head)) {
      throw damaged(index, `its shard ${show(name)} is not a safetensors file`);
    }
    const entries = new Map((await safetensors.list(shard)).map((entry) => [entry.key, entry]));
    return keys.map((wanted) => {
      const entry = entries.get(wanted);
      if (!entry) throw damaged(index, `its shard ${show(name)} does not hold ${show(wanted)}`);
      return entry;
    });
  });
  return lists.flat();
}

/** A file has one set of attributes, all text. Where arrays disagree on one, the later have their key before it. */
function metadataOf(arrays: readonly ArrayToSave[]): Map<string, string> {
  const metadata = new Map<string, string>();
  for (const { key, attributes } of arrays) {
    for (const [name, value] of Object.entries(attributes)) {
      const text = typeof value === 'string' ? value : JSON.stringify(value);
      metadata.set((metadata.get(name) ?? text) === text ? name : `${key}.${name}`, text);
    }
  }
  return metadata;
}
