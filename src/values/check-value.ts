import { inspect, types } from 'node:util';
import { failure, printable, show } from '../errors/errors.js';
import { checkLimit, LIMITS } from '../errors/limits.js';
import { LargeMap } from '../memory/large-map.js';
import { partType } from './part-types.js';

/** The binary data that a value holds. */
export type Binary = ArrayBufferView | ArrayBufferLike;

const ERRORS = /^(Eval|Range|Reference|Syntax|Type|URI)?Error$/;
const BOXES = /^(Number|String|Boolean|BigInt)$/;

/**
 * Checks that structured cloning would carry a value with nothing lost, and lists its binary data.
 * Classes are told by name, as `instanceof` fails for values from another realm.
 *
 * @param root What to call the value in a message, such as `value` or `args`.
 * @param sharing Whether it is for a worker and not for a file. A bare SharedArrayBuffer may then pass.
 */
export function checkValue(value: unknown, root: string, sharing = false): Binary[] {
  const binaries: Binary[] = [];
  const seen = new LargeMap<object, true>();
  const path: unknown[] = [];
  /** V8 writes an error whose cause leads back to it, but some versions can't read it again. */
  const openErrors = new Set<unknown>();
  let leastBytes = 0;

  const [fate, otherWay] = sharing
    ? ['sent to a worker', 'pass an array through inputs, and code through kernel(url)']
    : ['stored', 'give the store a codec'];

  function refuse(what: string, advice = `Convert it to plain data, or ${otherWay}.`): never {
    const where = root + path.map(pathStep).join('');
    throw failure('ERR_UNSUPPORTED_VALUE', `${where} is ${what}, which can't be ${fate}. ${advice}`);
  }

  function visitChild(step: unknown, child: unknown): void {
    if (typeof child === 'number') return;
    path.push(step);
    visit(child);
    path.pop();
  }

  function checkSymbolKeys(object: object): void {
    for (const symbol of Object.getOwnPropertySymbols(object)) {
      if (Object.prototype.propertyIsEnumerable.call(object, symbol)) {
        refuse(`an object with the symbol key ${show(symbol)}`);
      }
    }
  }

  function visitFields(object: object): void {
    for (const key of Object.keys(object)) visitChild(key, Reflect.get(object, key));
  }

  function visit(item: unknown): void {
    if (typeof item === 'string') {
      leastBytes += item.length;
      checkLimit('structureBytes', leastBytes, root);
    } else if (typeof item === 'function' || typeof item === 'symbol') {
      refuse(`a ${typeof item}`);
    } else if (typeof item === 'object' && item !== null && !seen.has(item)) {
      seen.set(item, true);
      if (path.length >= LIMITS.depth.most) checkLimit('depth', path.length + 1, root);
      visitObject(item);
    } else if (openErrors.has(item)) {
      refuse('an error that is part of its own cause', 'Break the cycle.');
    }
  }

  function visitObject(item: object): void {
    if (types.isProxy(item)) refuse('a Proxy');
    const name = className(item);
    if (ArrayBuffer.isView(item) || types.isAnyArrayBuffer(item)) {
      visitBinary(item, name);
      return;
    }
    if (/^(Object|Array|Map|Set)$/.test(name)) checkSymbolKeys(item);
    if (name === 'Object') {
      visitFields(item);
      return;
    }
    if (name === 'Array' && Array.isArray(item)) {
      visitArray(item);
      return;
    }
    let position = 0;
    if (name === 'Map' && types.isMap(item)) {
      for (const [key, child] of item) {
        visitChild({ call: `.keys()[${position++}]` }, key);
        visitChild({ get: key }, child);
      }
    } else if (name === 'Set' && types.isSet(item)) {
      for (const child of item) visitChild({ call: `.values()[${position++}]` }, child);
    } else if (ERRORS.test(name) && types.isNativeError(item)) {
      visitCause(item);
    } else if (!isAtom(item, name)) {
      if (name === 'Promise') refuse('a Promise', 'Await it first.');
      refuse(`an instance of ${printable(name)}`);
    }
    const extra = Object.keys(item).at(types.isStringObject(item) ? item.length : 0);
    if (extra !== undefined) refuse(`a ${name} with the added property ${show(extra)}`);
  }

  function visitCause(error: Error): void {
    openErrors.add(error);
    visitChild('cause', error.cause);
    openErrors.delete(error);
  }

  function visitArray(array: unknown[]): void {
    // Listing the keys of a long, dense array would cost more than storing it.
    const isLongAndDense = array.length > 1024 && [1, 2, 3].every((n) => (array.length >>> 2) * n in array);
    if (!isLongAndDense || hasNamedKeys(array)) {
      visitFields(array);
      return;
    }
    leastBytes += array.length;
    checkLimit('structureBytes', leastBytes, root);
    for (let index = 0; index < array.length; index++) visitChild(index, array[index]);
  }

  function visitBinary(item: Binary, name: string): void {
    if (types.isSharedArrayBuffer(item)) {
      if (sharing) return;
      refuse('a SharedArrayBuffer', 'Store a typed array over it: its bytes are then copied.');
    }
    if (partType(item)?.name !== name) refuse(`an instance of ${printable(name)}`);
    if (isDetached(item)) refuse('a detached buffer', 'It was transferred or released earlier.');
    if (Reflect.get(item, 'resizable')) refuse('a resizable ArrayBuffer', 'Store a typed array over it.');
    if (hasAddedProperties(item)) {
      refuse(`a ${name} with added properties`, 'Put both in an object, such as { data, shape }.');
    }
    checkLimit('bufferBytes', item.byteLength, root);
    checkLimit('buffers', binaries.push(item), root);
  }

  visit(value);
  return binaries;
}

/** The name of an object's class; `Object` only for a plain object. */
export function className(item: object): string {
  const prototype: object | null = Object.getPrototypeOf(item);
  if (prototype === null || prototype === Object.prototype) return 'Object';
  const name: unknown = Object.hasOwn(prototype, 'constructor') && prototype.constructor?.name;
  const isDerived = name === 'Object' && Object.getPrototypeOf(prototype) !== null;
  return typeof name === 'string' && name !== '' && !isDerived ? name : 'an unnamed class';
}

function isAtom(item: object, name: string): boolean {
  if (name === 'Date') return types.isDate(item);
  return name === 'RegExp' ? types.isRegExp(item) : BOXES.test(name) && types.isBoxedPrimitive(item);
}

function isDetached(item: Binary): boolean {
  const buffer = ArrayBuffer.isView(item) ? item.buffer : item;
  if (buffer.byteLength > 0) return false;
  try {
    new Uint8Array(buffer);
    return false;
  } catch {
    return true;
  }
}

function hasAddedProperties(item: Binary): boolean {
  if (!types.isTypedArray(item) || item.length < 16) {
    return Object.keys(item).length > (types.isTypedArray(item) ? item.length : 0);
  }
  return hasNamedKeys(item);
}

/**
 * Only `inspect` can list a long array's other keys without listing every index too. An array has none if it
 * is shown just as a new one with the same items is, whatever the wording.
 */
function hasNamedKeys(array: unknown[] | NodeJS.TypedArray): boolean {
  if (Object.hasOwn(array, 'constructor')) return true;
  const { subarray, slice } = Object.getPrototypeOf(array);
  const options = { maxArrayLength: 0, depth: 0, customInspect: false, showHidden: false };
  return inspect(array, options) !== inspect((subarray ?? slice).call(array), options);
}

function pathStep(step: unknown): string {
  if (typeof step === 'object' && step !== null) {
    return 'get' in step ? `.get(${show(step.get)})` : String(Reflect.get(step, 'call'));
  }
  const key = String(step);
  if (/^\d+$/.test(key)) return `[${key}]`;
  return /^[A-Za-z_$][\w$]*$/.test(key) ? `.${key}` : `[${show(key)}]`;
}
