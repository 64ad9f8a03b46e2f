import { inspect } from 'node:util';
import { printable } from '../errors/errors.js';
import { LIMITS } from '../errors/limits.js';
import type { Shape } from '../shapes/shape.js';
import { ELEMENTS, type HasElements } from './access.js';

/** A size for people to read. */
export function formatBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(bytes, 1)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${'KMGT'[power - 1]}iB`;
}

/** What `console.log` shows for an array or a dictionary. A fact that is undefined is left out. */
export function describe(owner: object, facts: Record<string, Shape | string | number | undefined>): string {
  const known = Object.entries(facts).filter(([, fact]) => fact !== undefined);
  const parts = known.map(
    ([name, fact]) => `${name}: ${Array.isArray(fact) ? `[${fact.join(', ')}]` : fact}`,
  );
  return printable(`${owner.constructor.name} { ${parts.join(', ')} }`);
}

/**
 * What `console.log` shows for an array. It reads no element.
 * @param withFields Whether to show a subclass's fields. An array in one of those shows none, which ends any cycle.
 */
export function describeArray(
  array: HasElements & {
    length: number;
    assignedCount: number;
    diskBytes: number;
    pathname: string | undefined;
  },
  withFields: boolean,
): string {
  const { shape, pathname } = array;
  // Counting may mean asking a subclass about every position.
  const isQuick = array[ELEMENTS].mostAssigned() <= LIMITS.elements.most;
  const assigned = isQuick ? `${array.assignedCount} of ${array.length}` : undefined;
  const size = isQuick && pathname !== undefined ? formatBytes(array.diskBytes) : undefined;
  const fields = Object.entries(array).filter(
    ([name]) => withFields && name !== 'shape' && name !== 'parent',
  );
  const own = Object.fromEntries(fields.map(([name, value]) => [name, inspect(value, SHORT)]));
  return describe(array, { shape, assigned, size, folder: pathname, ...own });
}

const SHORT = { depth: 0, maxArrayLength: 8, maxStringLength: 80, breakLength: Infinity, compact: true };
