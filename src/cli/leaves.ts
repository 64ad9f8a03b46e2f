import { resolve } from 'node:path';
import { ElementArray } from '../array/element-array.js';
import { SerializedElementArray } from '../array/serialized-element-array.js';
import type { Branch, Key, Node } from '../dict/key-tree.js';
import { KeyedStore } from '../dict/keyed-store.js';
import { readManifest } from '../folder/manifest.js';
import { openStore } from '../store/life-cycle.js';
import type { OpenOptions } from '../store/options.js';

/** A dictionary as an array with one element per file or block, so that no large subtree is read whole. */
export class Leaves extends ElementArray<unknown> {
  /** The keys that lead to each element. */
  readonly paths: Key[][];
  readonly #keyed: KeyedStore;

  /** @param joinsBlocks Whether the files of a `{ data, shape }` block are one element. */
  constructor(keyed: KeyedStore, joinsBlocks: boolean) {
    const paths = [...pathsUnder(keyed.keys.visible, [], joinsBlocks)];
    super([paths.length]);
    this.paths = paths;
    this.#keyed = keyed;
  }

  async readElement(index: number): Promise<unknown> {
    return (await this.#keyed.read(this.paths[index]))?.value;
  }

  override close(): Promise<void> {
    return super.close().then(() => this.#keyed.store.close());
  }
}

/** Opens an array as it is, and a dictionary as its {@link Leaves}. */
export async function openElements(
  path: string,
  options: OpenOptions,
  { joinsBlocks = false } = {},
): Promise<ElementArray<unknown>> {
  if ((await readManifest(resolve(path))).kind === 'array') return SerializedElementArray.open(path, options);
  return openStore(path, 'dict', options, async (store, log, scan) => {
    const keyed = new KeyedStore(store, log, undefined);
    await keyed.load(scan);
    return new Leaves(keyed, joinsBlocks);
  });
}

function* pathsUnder(node: Node, path: Key[], joinsBlocks: boolean): Generator<Key[]> {
  if (typeof node === 'number' || (joinsBlocks && mayBeBlock(node))) yield path;
  else for (const [key, child] of node.children) yield* pathsUnder(child, [...path, key], joinsBlocks);
}

function mayBeBlock({ kind, children }: Branch): boolean {
  return kind === 'object' && ['data', 'shape'].every((key) => typeof children.get(key) === 'number');
}
