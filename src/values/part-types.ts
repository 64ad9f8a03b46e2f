import { failure } from '../errors/errors.js';

/** One kind of binary data in a stored value. */
export interface PartType {
  /** Its number in an element file. */
  id: number;
  name: string;
  itemBytes: number;
}

/** The id of the part that holds the V8 serialisation of everything that is not binary. */
export const STRUCTURE = 0;

/** The position in this list is the id on disk, so it may only grow at its end. */
export const PART_TYPES: readonly PartType[] = Object.entries({
  structure: 1,
  ArrayBuffer: 1,
  Buffer: 1,
  DataView: 1,
  Int8Array: 1,
  Uint8Array: 1,
  Uint8ClampedArray: 1,
  Int16Array: 2,
  Uint16Array: 2,
  Int32Array: 4,
  Uint32Array: 4,
  Float32Array: 4,
  Float64Array: 8,
  BigInt64Array: 8,
  BigUint64Array: 8,
  Float16Array: 2,
}).map(([name, itemBytes], id) => ({ id, name, itemBytes }));

const BY_NAME = new Map(PART_TYPES.map((type) => [type.name, type]));

/** The kind of a buffer or a view. */
export function partType(item: ArrayBufferView | ArrayBufferLike): PartType | undefined {
  return BY_NAME.get(Buffer.isBuffer(item) ? 'Buffer' : Reflect.get(item, Symbol.toStringTag));
}

/** Presents a whole buffer as the kind that `id` names. */
export function presentAs(id: number, buffer: ArrayBuffer): ArrayBufferView | ArrayBuffer {
  const { name } = PART_TYPES[id];
  if (name === 'ArrayBuffer') return buffer;
  if (name === 'Buffer') return Buffer.from(buffer);
  const View: (new (buffer: ArrayBuffer) => ArrayBufferView) | undefined = Reflect.get(globalThis, name);
  if (View) return new View(buffer);
  const message = `The value holds a ${name}, which Node ${process.version} lacks. Read it with Node 24 or later.`;
  throw failure('ERR_UNSUPPORTED_VALUE', message);
}
