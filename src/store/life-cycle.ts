import { randomBytes } from 'node:crypto';
import { access, constants } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, isAbsolute } from 'node:path';
import { Gate } from '../async/gate.js';
import { failure, printable } from '../errors/errors.js';
import { Folder } from '../folder/folder.js';
import { IndexLog } from '../folder/index-log.js';
import {
  type Contents,
  checkAttributes,
  type Manifest,
  readManifest,
  syncManifest,
  writeManifest,
} from '../folder/manifest.js';
import type { StoreRef } from '../messages/plan.js';
import { engineOf } from '../pool/worker-pool.js';
import { FORMAT_VERSION } from '../storage/body-layout.js';
import { type Compression, checkCompression } from '../storage/compression.js';
import { newToken, syncFolder } from '../storage/small-files.js';
import { type CodecRef, loadCodec } from '../values/codec.js';
import { moduleUrl } from '../values/load-module.js';
import { checkOptions } from './check-options.js';
import { absolutePath, checkName, type OpenOptions, type StoreOptions } from './options.js';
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
  options: StoreOptions,
  { source, codec: inherited, isProvisional = false }: Origin,
  fill: (store: Store, log: IndexLog | undefined) => T | Promise<T>,
): Promise<T> {
  checkOptions(options);
  const { name, cleanup = name === undefined, durable = false } = options;
  checkName(name);
  const attributes = checkAttributes(options.attributes);
  const compression = compressionOf(options, source?.ref.compression);
  const engine = options.pool === undefined && source ? source.engine : engineOf(options.pool);
  if (!source) Gate.assertOpen(Gate.notEntered([engine.gate], options));
  const codec = await loadCodec(ownCodec(options) ?? inherited);
  const parent = await parentFolder(options, source);
  const manifest: Manifest = {
    ...contents,
    version: FORMAT_VERSION,
    id: randomBytes(8).toString('hex'),
    temporary: cleanup,
    durable,
    codec: codec ? (codec.inherited ? 'some' : 'all') : 'none',
    compression,
    attributes,
  };

  const folder = await Folder.create({ parent, name, durable, temporary: cleanup, isProvisional });
  const store = new Store({ ref: refOf(folder.path, manifest), manifest, engine, codec, folder });
  try {
    const log = cleanup ? undefined : new IndexLog(store.ref);
    await log?.rewrite([]);
    if (!isProvisional) await describeStore(store, contents);
    return await fill(store, log);
  } catch (error) {
    await store.discard();
    throw error;
  }
}

/** Writes store.json, which makes the folder a store. */
export async function describeStore({ ref, manifest, folder }: Store, contents: Contents): Promise<void> {
  await writeManifest(ref.folder, Object.assign(manifest, contents));
  if (folder?.isDisposable && !manifest.temporary) await folder.keep();
  if (manifest.durable) await syncFolder(ref.folder);
}

/**
 * Opens a store and passes it to `load`, with an empty index. If that fails, the store is closed untouched.
 * @param load Gets the index log, and a function that lists the element files.
 */
export async function openStore<T>(
  pathname: string | URL,
  kind: Contents['kind'],
  options: OpenOptions,
  load: (store: Store, log: IndexLog, scan: () => Promise<Map<number, number>>) => Promise<T>,
): Promise<T> {
  checkOptions(options);
  const path = absolutePath(pathname, 'pathname');
  if (typeof pathname === 'string' && !isAbsolute(pathname) && (options as StoreOptions).path !== undefined) {
    throw failure('ERR_INVALID_ARGUMENT', "open() has no path option. Give the store's whole pathname.");
  }
  const engine = engineOf(options.pool);
  return Gate.guard([engine.gate], async () => {
    const manifest = await readManifest(path, options.readOnly === true);
    if (manifest.kind !== kind) {
      const [what, name] = kind === 'array' ? ['a dictionary', 'Dict'] : ['an array', 'Array'];
      throw failure(
        'ERR_INVALID_ARGUMENT',
        `${printable(path)} holds ${what}. Use SerializedElement${name}.open().`,
      );
    }
    if (manifest.temporary && manifest.kind === 'dict') {
      const message = `${printable(path)} is a temporary dictionary, whose keys were never stored. To reopen one, make it with a name or with cleanup: false.`;
      throw failure('ERR_INVALID_ARGUMENT', message);
    }
    const given = ownCodec(options);
    if (manifest.codec === 'all' && !given) {
      const message = `${printable(path)} was written through a codec. Pass the same module as the codec option.`;
      throw failure('ERR_INVALID_ARGUMENT', message);
    }
    const codec = await loadCodec(given && { ...given, inherited: manifest.codec !== 'all' });
    const compression = compressionOf(options, manifest.compression);
    const folder = options.readOnly ? undefined : await Folder.open(path);
    const durable = options.durable ?? manifest.durable;
    const ref = {
      ...refOf(path, { ...manifest, temporary: false, durable, compression }),
      followLinks: !folder,
    };
    const store = new Store({ ref, manifest, engine, codec, folder });
    const scan = async (): Promise<Map<number, number>> => {
      const { slots, sizes } = await engine.dispatcher.run('scan', {
        folder: path,
        tidy: folder !== undefined,
      });
      return new Map(Array.from(slots, (slot, n) => [slot, sizes[n]]));
    };
    try {
      if (folder && options.durable && !manifest.durable) await syncManifest(path);
      return await load(store, new IndexLog(ref), scan);
    } catch (error) {
      store.ledger = undefined;
      await store.close();
      throw error;
    }
  });
}

function ownCodec({ codec }: OpenOptions): CodecRef | undefined {
  return codec === undefined ? undefined : { url: moduleUrl(codec, 'codec'), inherited: false };
}

function compressionOf(
  { compression }: OpenOptions,
  usual: Compression | undefined,
): Compression | undefined {
  return compression === undefined ? usual : checkCompression(compression);
}

async function parentFolder({ path, name }: StoreOptions, source: Store | undefined): Promise<string> {
  if (path !== undefined) return absolutePath(path, 'path');
  const fallback = absolutePath(tmpdir(), 'TMPDIR');
  if (!source) return fallback;
  const beside = dirname(source.ref.folder);
  if (source.folder || name !== undefined) return beside;
  // A read-only source may lie on a read-only volume.
  return access(beside, constants.W_OK).then(
    () => beside,
    () => fallback,
  );
}

function refOf(folder: string, { id, temporary, durable, compression }: Manifest): StoreRef {
  const safety = durable ? 'synced' : temporary ? 'loose' : 'atomic';
  return { folder, id, token: newToken(), safety, ...(compression && { compression }) };
}
