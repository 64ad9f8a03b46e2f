import { resolve } from 'node:path';
import { ElementArray } from '../array/element-array.js';
import { SerializedElementArray } from '../array/serialized-element-array.js';
import type { Key, Node } from '../dict/key-tree.js';
import { KeyedStore } from '../dict/keyed-store.js';
import { openStore } from '../store/life-cycle.js';
import { readManifest } from '../store/manifest.js';
import type { OpenOptions } from '../store/options.js';

/** A dictionary as an array with one element per file, so that no nested value is ever read whole. */
export class Leaves extends ElementArray<unknown> {
  /** The keys that lead to each element. */
  readonly paths: Key[][];
  readonly #keyed: KeyedStore;

  constructor(keyed: KeyedStore) {
    const paths = [...pathsUnder(keyed.keys.visible, [])];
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
export async function openElements(path: string, options: OpenOptions): Promise<ElementArray<unknown>> {
  if ((await readManifest(resolve(path))).kind === 'array') return SerializedElementArray.open(path, options);
  return openStore(path, 'dict', options, async (store, log, scan) => {
    const keyed = new KeyedStore(store, log, undefined);
    await keyed.load(scan);
    return new Leaves(keyed);
  });
}

function* pathsUnder(node: Node, path: Key[]): Generator<Key[]> {
  if (typeof node === 'number') yield path;
  else for (const [key, child] of node.children) yield* pathsUnder(child, [...path, key]);
}
