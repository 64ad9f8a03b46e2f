import { types } from 'node:util';
import { failure, invalid, nameOfKey } from '../errors/errors.js';
import { checkLimit, LIMITS } from '../errors/limits.js';
import { LargeMap } from '../memory/large-map.js';
import { isKey, type Key, membersOf } from '../values/branches.js';

export type { Key };

/** A key or, in the nested layout, a list of keys that leads into a value. */
export type KeyPath = Key | readonly Key[];

/** A plain object or a Map whose members are stored separately. */
export interface Branch {
  kind: 'object' | 'map';
  children: LargeMap<Key, Node>;
}

/** A branch, or the slot that holds a leaf. */
export type Node = Branch | number;

/** Puts a node at a path, or with no node removes what is there. Removing the empty path removes all. */
export interface Change {
  path: readonly Key[];
  node?: Node;
}

/** A dictionary with no keys. */
export function emptyTree(): Branch {
  return { kind: 'map', children: new LargeMap() };
}

/** Checks a key or a list of keys given by a user. */
export function checkPath(key: unknown, isNested: boolean): Key[] {
  const path: unknown[] = isNested && Array.isArray(key) ? Array.from(key) : [key];
  if (path.length === 0 || !path.every(isKey)) {
    throw invalid(
      'A key',
      isNested
        ? 'a string, a number or a list of them'
        : "a string or a number (a list needs layout: 'nested')",
      key,
    );
  }
  checkLimit('axes', path.length, 'The list of keys');
  for (const part of path) checkKeyLength(part);
  // As in a Map, -0 is 0.
  return path.map((part) => (part === 0 ? 0 : part));
}

/** The node at a path. */
export function findNode(root: Branch, path: readonly Key[]): Node | undefined {
  let node: Node | undefined = root;
  for (const key of path) node = typeof node === 'object' ? node.children.get(keyIn(node, key)) : undefined;
  return node;
}

/** Applies a change, and returns the slots that it leaves unused. Missing branches are made. */
export function applyChange(root: Branch, { path, node }: Change): number[] {
  const unused: number[] = [];
  if (path.length === 0) {
    collectSlots(root, unused);
    root.children.clear();
    return unused;
  }
  if (node === undefined && findNode(root, path) === undefined) return unused;
  let branch = root;
  path.forEach((given, depth) => {
    const key = keyIn(branch, given);
    let child = branch.children.get(key);
    if (depth === path.length - 1) {
      collectSlots(child, unused);
      if (node === undefined) branch.children.delete(key);
      else branch.children.set(key, cloneNode(node));
      return;
    }
    if (typeof child !== 'object') {
      collectSlots(child, unused);
      child = { kind: typeof path[depth + 1] === 'number' ? 'map' : 'object', children: new LargeMap() };
      branch.children.set(key, child);
    }
    branch = child;
  });
  return unused;
}

/** A copy that shares no branch with the original. */
export function cloneNode<N extends Node>(node: N): N {
  if (typeof node === 'number') return node;
  const children = new LargeMap<Key, Node>();
  for (const [key, child] of node.children) children.set(key, cloneNode(child));
  return { kind: node.kind, children } as N;
}

/** Adds the slots under a node to a list, in order, and returns the list. */
export function collectSlots(node: Node | undefined, slots: number[] = []): number[] {
  if (typeof node === 'number') slots.push(node);
  else for (const child of node?.children.values() ?? []) collectSlots(child, slots);
  return slots;
}

/**
 * Splits nested plain objects and Maps into branches. Whatever lies deeper than a list of keys can reach is a leaf.
 * @param store Takes a leaf with its path, and gives its slot.
 */
export function splitValue(
  value: unknown,
  path: Key[],
  store: (leaf: unknown, path: Key[]) => number,
  above: unknown[] = [],
): Node {
  const members = path.length < LIMITS.axes.most ? membersOf(value) : undefined;
  if (!members) return store(value, path);
  if (above.includes(value)) {
    throw failure(
      'ERR_UNSUPPORTED_VALUE',
      `${nameOfKey(path)} holds one of its own parents. Use layout: 'shallow' for values with cycles.`,
    );
  }
  const children = new LargeMap<Key, Node>();
  for (const [key, member] of members) {
    checkKeyLength(key);
    children.set(key, splitValue(member, [...path, key], store, [...above, value]));
  }
  return { kind: types.isMap(value) ? 'map' : 'object', children };
}

/** The reverse of {@link splitValue}. */
export function joinValue(node: Node, leafOf: (slot: number) => unknown): unknown {
  if (typeof node === 'number') return leafOf(node);
  const members = Array.from(node.children, ([key, child]) => [key, joinValue(child, leafOf)] as const);
  return node.kind === 'map' ? new Map(members) : Object.fromEntries(members);
}

function keyIn({ kind }: Branch, key: Key): Key {
  return kind === 'object' ? String(key) : key;
}

function checkKeyLength(key: Key): void {
  if (typeof key === 'string') checkLimit('keyLength', key.length, 'The key');
}
