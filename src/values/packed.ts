import { types } from 'node:util';
import { Deserializer, Serializer } from 'node:v8';
import { failure, messageOf } from '../errors/errors.js';
import { checkLimit } from '../errors/limits.js';
import { type Binary, checkValue } from './check-value.js';
import { partType, presentAs, STRUCTURE } from './part-types.js';

/**
 * A value split into runs of bytes: each of its buffers, then the V8 serialisation of the rest. A value
 * that is just one buffer has no such last part. This is the form in which values cross threads and
 * reach files.
 */
export interface Packed {
  /** For each part, the id of its type. */
  types: number[];
  parts: Uint8Array[];
  /** Whether a codec made this value, so that it must be decoded. */
  encoded: boolean;
}

/** Documented methods that Node's type declarations omit. */
interface SerializerHooks {
  _setTreatArrayBufferViewsAsHostObjects(flag: boolean): void;
  _writeHostObject(view: ArrayBufferView): void;
  _readHostObject(): unknown;
}

/** Splits a value. The parts view the value's own buffers: nothing binary is copied. */
export function pack(value: unknown, encoded = false): Packed {
  const binaries = checkValue(value, 'value');
  const packed: Packed = { types: [], parts: [], encoded };
  const add = (item: Binary): number => {
    packed.types.push(partType(item)?.id as number);
    const bytes = ArrayBuffer.isView(item)
      ? new Uint8Array(item.buffer, item.byteOffset, item.byteLength)
      : new Uint8Array(item);
    return packed.parts.push(bytes) - 1;
  };
  if (binaries.length === 1 && binaries[0] === value) {
    add(binaries[0]);
    return packed;
  }

  const serializer = new Serializer() as Serializer & SerializerHooks;
  serializer._setTreatArrayBufferViewsAsHostObjects(true);
  serializer._writeHostObject = (view) => {
    if (!ArrayBuffer.isView(view)) throw new TypeError('it holds a native object');
    serializer.writeUint32(add(view));
  };
  for (const item of binaries) {
    if (types.isArrayBuffer(item)) serializer.transferArrayBuffer(add(item), item);
  }
  try {
    serializer.writeHeader();
    serializer.writeValue(value);
  } catch (cause) {
    throw failure('ERR_UNSUPPORTED_VALUE', `The value can't be stored: ${messageOf(cause)}`, { cause });
  }
  const structure = serializer.releaseBuffer();
  checkLimit('structureBytes', structure.length, 'value');
  packed.types.push(STRUCTURE);
  packed.parts.push(structure);
  return packed;
}

/** Rebuilds a value. It adopts each part that fills a buffer, and copies the others. */
export function unpack({ types: ids, parts }: Packed): unknown {
  const count = ids.at(-1) === STRUCTURE ? ids.length - 1 : ids.length;
  const binaries: (ArrayBufferView | ArrayBuffer)[] = [];
  for (let n = 0; n < count; n++) {
    const part = fillsBuffer(parts[n]) ? parts[n] : new Uint8Array(parts[n]);
    binaries.push(presentAs(ids[n], part.buffer as ArrayBuffer));
  }
  if (count === ids.length) return binaries[0];

  const deserializer = new Deserializer(parts[count]) as Deserializer & SerializerHooks;
  deserializer._readHostObject = () => binaries[deserializer.readUint32()];
  binaries.forEach((item, n) => {
    if (!ArrayBuffer.isView(item)) deserializer.transferArrayBuffer(n, item);
  });
  try {
    deserializer.readHeader();
    return deserializer.readValue();
  } catch (cause) {
    // The checksums held, so these are the bytes that some version of V8 wrote.
    const message = `Node ${process.version} can't decode this value (V8 format ${parts[count][1]}). Read it with the version of Node that wrote it. An Error with a cause that Node 20 wrote needs Node 20.`;
    throw failure('ERR_FORMAT_VERSION', message, { cause });
  }
}

/** Whether a view covers the whole of a non-empty, unshared buffer of fixed size. */
export function fillsBuffer({ buffer, byteLength }: ArrayBufferView): boolean {
  return (
    byteLength > 0 &&
    byteLength === buffer.byteLength &&
    !types.isSharedArrayBuffer(buffer) &&
    !Reflect.get(buffer, 'resizable')
  );
}

/** The bytes in all parts. */
export function packedBytes({ parts }: Packed): number {
  let bytes = 0;
  for (const part of parts) bytes += part.length;
  return bytes;
}

/** The buffers behind a value's parts, each once, as a transfer list needs them. */
export function buffersOf({ parts }: Pick<Packed, 'parts'>): ArrayBuffer[] {
  return [...new Set(parts.map(({ buffer }) => buffer as ArrayBuffer))];
}
