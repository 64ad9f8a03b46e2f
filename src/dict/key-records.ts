import { LIMITS } from '../errors/limits.js';
import { LargeMap } from '../memory/large-map.js';
import type { Change, Key, Node } from './key-tree.js';

// How changes are written in the index log; docs/format.md describes it.

/** A change as JSON. */
export function toRecord({ path, node }: Change): unknown {
  return node === undefined
    ? { delete: path.map(keyToJson) }
    : { set: path.map(keyToJson), to: nodeToJson(node) };
}

/** The reverse of {@link toRecord}. It throws a TypeError for anything that `toRecord` could not have made. */
export function fromRecord(record: unknown): Change {
  const fields = record as { delete?: unknown; set?: unknown; to?: unknown };
  const path = listOf(fields.delete ?? fields.set).map(keyFromJson);
  if (path.length > LIMITS.axes.most || (fields.set && path.length === 0)) throw new TypeError('bad path');
  return fields.delete ? { path } : { path, node: nodeFromJson(fields.to, path.length) };
}

/** A number goes as text in a list, because JSON has no NaN or Infinity. */
function keyToJson(key: Key): unknown {
  return typeof key === 'string' ? key : [String(key)];
}

function keyFromJson(json: unknown): Key {
  if (typeof json === 'string') return json;
  const [text] = listOf(json);
  if (String(Number(text)) !== text) throw new TypeError('bad number');
  return Number(text);
}

function nodeToJson(node: Node): unknown {
  if (typeof node === 'number') return node;
  return { [node.kind]: Array.from(node.children, ([key, child]) => [keyToJson(key), nodeToJson(child)]) };
}

function nodeFromJson(json: unknown, depth: number): Node {
  if (Number.isSafeInteger(json) && (json as number) >= 0) return json as number;
  if (depth >= LIMITS.axes.most) throw new TypeError('too deep');
  const { object, map } = json as { object?: unknown; map?: unknown };
  const members = listOf(object ?? map).map(listOf);
  const children = new LargeMap(
    members.map(([key, child]) => [keyFromJson(key), nodeFromJson(child, depth + 1)]),
  );
  return { kind: object ? 'object' : 'map', children };
}

function listOf(json: unknown): unknown[] {
  if (!Array.isArray(json)) throw new TypeError('not a list');
  return json;
}
