import { types } from 'node:util';
import { className } from './check-value.js';

/** A dictionary's key. As in a Map, `1` and `'1'` are different keys. */
export type Key = string | number;

/** Whether a value can be a dictionary's key. */
export function isKey(key: unknown): key is Key {
  return typeof key === 'string' || typeof key === 'number';
}

/** The members of a plain object or a Map that can be stored separately. Any other value has none. */
export function membersOf(value: unknown): [Key, unknown][] | undefined {
  if (typeof value !== 'object' || value === null || types.isProxy(value)) return undefined;
  // Anything unusual stays whole, so that the check on values sees it.
  if (Object.getOwnPropertySymbols(value).length > 0) return undefined;
  if (className(value) === 'Object') return Object.entries(value);
  if (className(value) !== 'Map' || !types.isMap(value) || Object.keys(value).length > 0) return undefined;
  const members = [...value];
  return members.every(([key]) => isKey(key)) ? (members as [Key, unknown][]) : undefined;
}
