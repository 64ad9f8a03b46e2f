import { resolve } from 'node:path';
import { SerializedElementArray } from '../array/serialized-element-array.js';
import { SerializedElementDict } from '../dict/serialized-element-dict.js';
import { readManifest } from '../folder/manifest.js';
import { workerUrl } from '../messages/worker-url.js';
import type { WorkerPool } from '../pool/worker-pool.js';
import type { OpenOptions } from '../store/options.js';
import type { Call, Option } from './command.js';

/** A store of either kind. */
export type AnyStore = SerializedElementArray | SerializedElementDict;

/** The option of every command that looks into values. */
export const CODEC_OPTION: Record<string, Option> = {
  codec: { value: 'module', help: 'The codec that the store was written through' },
};

/** A codec that leaves values as they were stored, for commands that need not understand them. */
export const AS_STORED = workerUrl('cli/as-stored.js');

/** How to read the store at `path` with the call's `--codec`. */
export async function readingOptions(call: Call, path: string, pool: WorkerPool): Promise<OpenOptions> {
  const codec = call.text('codec');
  if (codec === undefined && (await readManifest(resolve(path))).codec === 'all') {
    throw new Error(`${path} was written through a codec. Give the same module with --codec.`);
  }
  return { readOnly: true, pool, codec: codec && resolve(codec) };
}

/** Opens a store of either kind. */
export async function openAnyStore(path: string, options: OpenOptions): Promise<AnyStore> {
  const { kind } = await readManifest(resolve(path));
  return (kind === 'array' ? SerializedElementArray : SerializedElementDict).open(path, options);
}

/** Runs `work` on a store, and closes it. */
export async function withOpen<S extends Pick<AnyStore, 'close'>, T>(
  opening: Promise<S>,
  work: (store: S) => Promise<T> | T,
): Promise<T> {
  const store = await opening;
  try {
    return await work(store);
  } finally {
    await store.close();
  }
}

/** How many elements are assigned, or how many top-level keys there are. */
export function assignedIn(store: AnyStore): number {
  return store instanceof SerializedElementArray ? store.assignedCount : store.size;
}
