import { randomBytes } from 'node:crypto';
import { access, constants } from 'node:fs/promises';
import { dirname, isAbsolute } from 'node:path';
import { Call } from '../async/call.js';
import { failure, printable } from '../errors/errors.js';
import { Folder } from '../folder/folder.js';
import { IndexLog } from '../folder/index-log.js';
import {
  type Contents,
  type Manifest,
  readManifest,
  syncManifest,
  writeManifest,
} from '../folder/manifest.js';
import type { StoreRef } from '../messages/job.js';
import { schedulerOf } from '../pool/worker-pool.js';
import { FORMAT_VERSION } from '../storage/body-layout.js';
import { type Compression, checkCompression } from '../storage/compression.js';
import { newToken, syncFolder } from '../storage/small-files.js';
import { type CodecRef, loadCodec } from '../values/codec.js';
import type { Source } from './elements.js';
import { Metadata } from './metadata.js';
import {
  absolutePath,
  type CapturedOptions,
  captureOptions,
  type OpenOptions,
  type StoreOptions,
  TMPDIR,
} from './options.js';
import { Store } from './store.js';

/** How a new store relates to others. */
export interface Origin {
  /** The store that it is computed from, which gives the default parent folder and pool. */
  source?: Store;
  /** The codec to use if the options name none. */
  codec?: CodecRef;
  /** Whether `contents` is a guess, until {@link describeStore}. Till then the store is not a kept one. */
  isProvisional?: boolean;
}

/** The defaults for a store that is computed from these elements. */
export function originOf(sources: readonly Pick<Source, 'location'>[]): Origin {
  const stores = sources.flatMap(({ location }) => (location ? [location.store] : []));
  const url = stores.find(({ codec }) => codec)?.codec?.url;
  return { source: stores[0], codec: url === undefined ? undefined : { url, inherited: true } };
}

const abandoned = new FinalizationRegistry<Store>((store) => void store.close().catch(() => {}));

/** Closes a store when `handle` is garbage collected. The store must not refer to the handle. */
export function closeWith(handle: object, store: Store): void {
  abandoned.register(handle, store);
}

/**
 * Makes an empty store and passes it to `fill`. If that fails, the store is removed.
 * @param fill Gets the index log too, if the store is kept.
 */
export async function createStore<T>(
  contents: Contents,
  given: StoreOptions,
  { source, codec: inherited, isProvisional = false }: Origin,
  fill: (store: Store, log: IndexLog | undefined) => T | Promise<T>,
): Promise<T> {
  const options = captureOptions(given);
  const { name, cleanup = name === undefined, durable = false, attributes = Object.freeze({}) } = options;
  const scheduler = schedulerOf(options.pool, source);
  return Call.run({ gates: [scheduler.gate] }, async (call) => {
    scheduler.warmUp();
    const codec = await loadCodec(ownCodec(options) ?? inherited);
    const parent = await parentFolder(options, source);
    const manifest: Manifest = {
      version: FORMAT_VERSION,
      ...contents,
      id: randomBytes(8).toString('hex'),
      temporary: cleanup,
      durable,
      codec: codec ? (codec.inherited ? 'some' : 'all') : 'none',
      compression: compressionOf(options, source?.ref.compression),
      attributes,
    };
    const folder = await Folder.create({ parent, name, durable, temporary: cleanup, isProvisional });
    const ref = refOf(folder.path, manifest);
    const store = new Store({ ref, metadata: new Metadata(ref, manifest), scheduler, codec, folder });
    try {
      const log = cleanup ? undefined : new IndexLog(ref);
      await log?.rewrite([]);
      if (!isProvisional) await describeStore(store, contents);
      return await call.enter(() => fill(store, log));
    } catch (error) {
      await store.discard();
      throw error;
    }
  });
}

/** Writes store.json, which makes the folder a store. */
export async function describeStore({ ref, metadata, folder }: Store, contents: Contents): Promise<void> {
  const manifest = Object.assign(metadata.manifest, contents);
  await writeManifest(ref.folder, manifest, manifest.durable);
  if (folder?.isDisposable && !manifest.temporary) await folder.keep();
  if (manifest.durable) await syncFolder(ref.folder);
}

/**
 * Opens a store. If that fails, the store is closed untouched.
 * @param adopt Gives the store its journal, which then fills the index.
 */
export async function openStore<T>(
  pathname: string | URL,
  kind: Contents['kind'],
  given: OpenOptions,
  adopt: (store: Store, log: IndexLog) => T,
): Promise<T> {
  const options = captureOptions(given);
  const path = absolutePath(pathname, 'pathname');
  if (typeof pathname === 'string' && !isAbsolute(pathname) && (options as StoreOptions).path !== undefined) {
    throw failure('ERR_INVALID_ARGUMENT', "open() has no path option. Give the store's whole pathname.");
  }
  const scheduler = schedulerOf(options.pool);
  return Call.run({ gates: [scheduler.gate] }, async () => {
    scheduler.warmUp();
    const manifest = await readManifest(path, options.readOnly === true);
    const own = ownCodec(options);
    const refusal = refusalOf(manifest, kind, own);
    if (refusal) throw failure('ERR_INVALID_ARGUMENT', `${printable(path)} ${refusal}`);
    const codec = await loadCodec(own && { ...own, inherited: manifest.codec !== 'all' });
    const folder = options.readOnly ? undefined : await Folder.open(path);
    const { durable = manifest.durable } = options;
    const compression = compressionOf(options, manifest.compression);
    const ref = {
      ...refOf(path, { ...manifest, temporary: false, durable, compression }),
      followLinks: !folder,
    };
    const store = new Store({ ref, metadata: new Metadata(ref, manifest), scheduler, codec, folder });
    try {
      // The writer before this one may have changed it, up to the moment when it gave up the lock.
      if (folder) await store.metadata.reload();
      if (folder && options.durable && !manifest.durable) await syncManifest(path);
      const adopted = adopt(store, new IndexLog(ref));
      await store.journal?.load();
      return adopted;
    } catch (error) {
      store.journal = undefined;
      await store.close();
      throw error;
    }
  });
}

function refusalOf(
  manifest: Manifest,
  kind: Contents['kind'],
  codec: CodecRef | undefined,
): string | undefined {
  if (manifest.kind !== kind) {
    const [what, name] = kind === 'array' ? ['a dictionary', 'Dict'] : ['an array', 'Array'];
    return `holds ${what}. Use SerializedElement${name}.open().`;
  }
  if (manifest.temporary && kind === 'dict') {
    return 'is a temporary dictionary, whose keys were never stored. To reopen one, make it with a name or with cleanup: false.';
  }
  if (manifest.codec === 'all' && !codec)
    return 'was written through a codec. Pass the same module as the codec option.';
  return undefined;
}

function compressionOf(
  { compression }: OpenOptions,
  usual: Compression | undefined,
): Compression | undefined {
  return compression === undefined ? usual : checkCompression(compression);
}

function ownCodec({ codec }: OpenOptions): CodecRef | undefined {
  return codec === undefined ? undefined : { url: String(codec), inherited: false };
}

async function parentFolder(
  options: CapturedOptions<StoreOptions>,
  source: Store | undefined,
): Promise<string> {
  if (options.path !== undefined) return String(options.path);
  if (!source) return options[TMPDIR];
  const beside = dirname(source.ref.folder);
  if (source.folder || options.name !== undefined) return beside;
  // A read-only source may lie on a read-only volume.
  return access(beside, constants.W_OK).then(
    () => beside,
    () => options[TMPDIR],
  );
}

function refOf(folder: string, { id, temporary, durable, compression }: Manifest): StoreRef {
  const safety = durable ? 'synced' : temporary ? 'loose' : 'atomic';
  return { folder, id, token: newToken(), safety, ...(compression && { compression }) };
}
