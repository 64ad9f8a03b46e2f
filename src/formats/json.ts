import { messageOf, printable } from '../errors/errors.js';
import { checkLimit } from '../errors/limits.js';
import { checkShape, type Shape } from '../shapes/shape.js';
import { damaged } from './refusals.js';

/** A JSON object that has not been checked. */
export type Fields = Record<string, unknown>;

const TOKENS =
  /("fill_value"\s*:\s*)(-?\d{16,20})(?![\d.eE])|"[^"\\]*(?:\\.[^"\\]*)*"?|NaN|-?Infinity|[[\]{}]/gs;

/**
 * Reads a JSON object as Python and Windows write one: with a byte-order mark, or with bare `NaN` and
 * `Infinity`. Those become strings, which is how Zarr spells them, and so does a `fill_value` that a double
 * would round.
 */
export function parseJson(path: string, bytes: Buffer): Fields {
  const encoding = bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : 'utf-8';
  let depth = 0;
  let deepest = 0;
  const text = new TextDecoder(encoding).decode(bytes).replace(TOKENS, (token, name, digits) => {
    if (name) return `${name}"${digits}"`;
    if (token.length > 1 && token[0] !== '"') return `"${token}"`;
    if (token === '[' || token === '{') deepest = Math.max(deepest, ++depth);
    else if (token === ']' || token === '}') depth--;
    return token;
  });
  checkLimit('attributeDepth', deepest, printable(path));
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (error) {
    throw damaged(path, `its JSON is malformed (${printable(messageOf(error))})`);
  }
  if (!isFields(value)) throw damaged(path, 'its JSON is not an object');
  return value;
}

/** Whether a value is a JSON object. */
export function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A value if it is a JSON object, and otherwise an empty one. */
export function fieldsOf(value: unknown): Fields {
  return isFields(value) ? value : {};
}

/** Checks a shape that a file states. `what` names it. */
export function shapeIn(path: string, what: string, shape: unknown, least = 0): Shape {
  if (!Array.isArray(shape) || !shape.every((length) => Number.isInteger(length) && length >= least)) {
    throw damaged(path, `${what} is not a list of whole numbers from ${least} up`);
  }
  checkLimit('axes', shape.length, `The shape of ${printable(path)}`);
  return checkShape(shape);
}
