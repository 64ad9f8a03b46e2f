import { join } from 'node:path';
import { failure, invalid, show } from '../../errors/errors.js';
import type { Storage } from '../../storage/storage.js';
import { dtypeNamed } from '../../values/dtypes.js';
import type { ArrayToSave, Draft, Encoding } from '../format.js';
import { itemType, numpyDtype } from '../item-type.js';
import { type Fields, fieldsOf, isFields } from '../json.js';
import { checkKey } from '../refusals.js';
import { joinNames, readJson } from './hierarchy.js';
import { DIMENSIONS, describeChunks } from './metadata.js';

/** The codecs that can be written: the level of each by default, and its highest. */
const LEVELS = new Map([
  ['zstd', [1, 22]],
  ['gzip', [5, 9]],
  ['zlib', [5, 9]],
  ['lz4', [1, 1]],
  ['blosc', [5, 9]],
]);

/** Metadata files, by their names in a store. */
type Documents = Map<string, Fields>;

/** Lays out a Zarr store: the array itself if it has no key, and otherwise a group. */
export function draftZarr(path: string, arrays: readonly ArrayToSave[], encoding: Encoding): Draft {
  const { zarrVersion = 3 } = encoding;
  const compressor = compressorOf(encoding);
  const documents: Documents = new Map();
  const keys = new Set(arrays.map(({ key }) => key));
  const targets = arrays.map((array) => {
    const { key, shape } = array;
    checkNodeName(key, keys);
    for (const group of groupsAbove(key)) documents.set(...groupDocument(group, zarrVersion));
    const dtype = numpyDtype(array.dtype);
    const saved = { ...array, dtype, chunks: array.chunks.map((length) => Math.max(1, length)) };
    const files = (zarrVersion === 2 ? version2 : version3)(saved, compressor);
    for (const [name, fields] of files) documents.set(joinNames(key, name), fields);
    const node = { path: 'The array to save', fields: files[0][1], isArray: true };
    const { chunks, prefix, separator, pipeline } = describeChunks(node, shape, itemType(dtype, '='));
    return { shape, dtype, chunks, path: join(path, key), layout: { prefix, separator, pipeline } };
  });
  if (!keys.has('')) consolidate(documents, zarrVersion);
  const files = [...documents].map(([name, fields]) => ({
    path: join(path, name),
    bytes: jsonBytes(fields),
  }));
  return { targets, files };
}

/** The keys of the groups that a key lies in, from the root down. */
export function groupsAbove(key: string): string[] {
  const parts = key === '' ? [] : key.split('/');
  return parts.map((_, count) => parts.slice(0, count).join('/'));
}

/**
 * Completes a store to which the array `key` has been added: makes the groups above it that are missing, and
 * brings their consolidated metadata up to date.
 */
export async function addToGroups(storage: Storage, key: string, version: 2 | 3): Promise<void> {
  const added: Documents = new Map();
  for (const name of version === 2 ? ['.zarray', '.zattrs'] : ['zarr.json']) {
    added.set(joinNames(key, name), fieldsOf((await readJson(storage, joinNames(key, name)))?.fields));
  }
  for (const group of groupsAbove(key).reverse()) {
    const [name, blank] = groupDocument(group, version);
    const own = await readJson(storage, name);
    if (!own) await storage.write(name, [jsonBytes(blank)]);
    const file = version === 2 ? await readJson(storage, joinNames(group, '.zmetadata')) : own;
    const all = (version === 2 ? file?.fields : fieldsOf(file?.fields.consolidated_metadata))?.metadata;
    if (file && isFields(all)) {
      for (const [below, fields] of added) {
        const relative = below.slice(group === '' ? 0 : group.length + 1).replace(/\/zarr\.json$/, '');
        Object.defineProperty(all, relative, { value: fields, enumerable: true, configurable: true });
      }
      await storage.write(file.stamp.name, [jsonBytes(file.fields)]);
    }
    if (!own) added.set(name, blank);
  }
}

interface Compressor {
  name: string;
  configuration: Fields;
}

function compressorOf({ compression = {} }: Encoding): Compressor | undefined {
  if (!compression) return undefined;
  const name = (compression.codec ?? 'zstd').replace(/^deflate$/, 'gzip');
  const [usual, highest] = LEVELS.get(name) ?? [];
  if (!highest)
    throw invalid('The compression of a Zarr store', `${[...LEVELS.keys()].join(', ')} or false`, name);
  const { level = usual } = compression;
  if (name === 'lz4') return { name, configuration: { acceleration: 1 } };
  if (level < 0 || level > highest) throw invalid('level', `from 0 to ${highest}`, level);
  return {
    name,
    configuration: name === 'blosc' ? { cname: 'lz4', clevel: level, blocksize: 0 } : { level },
  };
}

function version3(array: ArrayToSave, compressor: Compressor | undefined): [string, Fields][] {
  const { shape, dtype, chunks, attributes } = array;
  const [, time, scale, unit = 'generic'] = /^(\w*time\w*)(?:\[(\d*)(\w+)\])?$/.exec(dtype) ?? [];
  const codecs: Fields[] = [{ name: 'bytes', configuration: { endian: 'little' } }];
  if (compressor) {
    const { name } = compressor;
    const typesize = dtypeNamed(dtype).itemBytes;
    const more = name === 'zstd' ? { checksum: false } : name === 'blosc' && { shuffle: 'shuffle', typesize };
    const configuration = { ...compressor.configuration, ...more };
    codecs.push(
      { name: /zlib|lz4/.test(name) ? `numcodecs.${name}` : name, configuration },
      { name: 'crc32c' },
    );
  }
  const fields = {
    zarr_format: 3,
    node_type: 'array',
    shape,
    data_type: time
      ? { name: `numpy.${time}`, configuration: { unit, scale_factor: Number(scale || 1) } }
      : dtype,
    chunk_grid: { name: 'regular', configuration: { chunk_shape: chunks } },
    chunk_key_encoding: { name: 'default', configuration: { separator: '/' } },
    fill_value: dtype === 'bool' ? false : dtype.startsWith('complex') ? [0, 0] : 0,
    codecs,
    attributes: withMissingValue(attributes, dtypeNamed(dtype).code),
    dimension_names: dimensionsOf(array),
  };
  return [['zarr.json', fields]];
}

/** xarray opens a store only if `_FillValue` is spelled for the array's type, which may have changed. */
function withMissingValue(attributes: Fields, code: string): Fields {
  const value = missingValue(attributes._FillValue, 'f');
  if (value === null || !/^[iuf]/.test(code)) return attributes;
  const { _FillValue: _, ...others } = attributes;
  if (code[0] !== 'f') return Number.isInteger(value) ? { ...others, _FillValue: value } : others;
  const packed = Buffer.alloc(8);
  packed.writeDoubleLE(Number(value));
  return { ...others, _FillValue: packed.toString('base64') };
}

function version2(array: ArrayToSave, compressor: Compressor | undefined): [string, Fields][] {
  const { code, itemBytes } = dtypeNamed(array.dtype);
  const { _FillValue: missing, ...attributes } = array.attributes;
  const fields = {
    zarr_format: 2,
    shape: array.shape,
    chunks: array.chunks,
    dtype: (itemBytes === 1 ? '|' : '<') + code,
    order: 'C',
    // In this version, xarray takes the fill value for a missing one.
    fill_value: missingValue(missing, code),
    filters: null,
    compressor: compressor
      ? {
          id: compressor.name,
          ...compressor.configuration,
          ...(compressor.name === 'blosc' && { shuffle: 1 }),
        }
      : null,
    dimension_separator: '.',
  };
  const kept = fields.fill_value === null || typeof missing === 'number' ? array.attributes : attributes;
  return [
    ['.zarray', fields],
    ['.zattrs', { ...kept, [DIMENSIONS]: dimensionsOf(array) }],
  ];
}

/** The number in a `_FillValue` attribute, where xarray writes a float as the Base64 of a double. */
function missingValue(attribute: unknown, code: string): number | string | null {
  const isPacked = typeof attribute === 'string' && /^[\w+/]{11}=$/.test(attribute);
  const value = isPacked ? Buffer.from(attribute, 'base64').readDoubleLE() : attribute;
  if (typeof value !== 'number') return null;
  if (code[0] === 'f') return Number.isFinite(value) ? value : String(value);
  return /^[iu]/.test(code) && Number.isSafeInteger(value) ? value : null;
}

/** xarray opens a group only if all of its axes have names. */
function dimensionsOf({ key, shape, dimensionNames }: ArrayToSave): ArrayToSave['dimensionNames'] {
  if (key === '') return dimensionNames;
  return shape.map((_, axis) => dimensionNames?.[axis] ?? `${key.split('/').at(-1)}_dim_${axis}`);
}

function checkNodeName(key: string, keys: Set<string>): void {
  if (key === '') return;
  checkKey(key);
  const isReserved = /(^|\/)(zarr\.json|\.z(array|group|attrs|metadata))(\/|$)/i.test(key);
  const fault = isReserved
    ? 'is a name that Zarr keeps for itself'
    : groupsAbove(key).some((group) => keys.has(group)) && 'lies inside another array';
  if (fault) throw failure('ERR_INVALID_ARGUMENT', `The key ${show(key)} ${fault}. Choose another.`);
}

function groupDocument(key: string, version: number): [string, Fields] {
  return version === 2
    ? [joinNames(key, '.zgroup'), { zarr_format: 2 }]
    : [joinNames(key, 'zarr.json'), { zarr_format: 3, node_type: 'group', attributes: {} }];
}

/** Gives the root a copy of all metadata, so that the store can be listed over HTTP. */
function consolidate(documents: Documents, version: number): void {
  if (version === 2) {
    documents.set('.zmetadata', { zarr_consolidated_format: 1, metadata: Object.fromEntries(documents) });
    return;
  }
  const below = [...documents].filter(([name]) => name !== 'zarr.json');
  const metadata = Object.fromEntries(
    below.map(([name, fields]) => [name.replace(/\/zarr\.json$/, ''), fields]),
  );
  const consolidated = { kind: 'inline', must_understand: false, metadata };
  documents.set('zarr.json', { ...documents.get('zarr.json'), consolidated_metadata: consolidated });
}

function jsonBytes(fields: Fields): Buffer {
  return Buffer.from(JSON.stringify(fields, undefined, 2));
}
