import { types } from 'node:util';
import { className } from './check-value.js';

/**
 * A value with its data left out: the keys of its plain objects, the sizes of its collections, and the classes
 * of all that they hold. It does not look inside a class instance, nor twice into one object.
 */
export function outlineOf(value: unknown, seen = new Set<object>()): string {
  if (typeof value !== 'object' || value === null) return value === null ? 'null' : typeof value;
  const name = className(value);
  const isCollection = Array.isArray(value) || types.isMap(value) || types.isSet(value);
  if (seen.has(value) || !(name === 'Object' || (isCollection && /^(Array|Map|Set)$/.test(name))))
    return name;
  seen.add(value);
  const members = isCollection
    ? Array.from(value as Iterable<unknown>, (member) => outlineOf(member, seen))
    : Object.entries(value).map(([key, member]) => `${key}: ${outlineOf(member, seen)}`);
  return `${name}(${members.length}) {${[...new Set(members)].sort().join(', ')}}`;
}
