import { Gate } from '../async/gate.js';
import { codeOf, failure, messageOf, naming, printable, unassigned } from '../errors/errors.js';
import { checkLimit } from '../errors/limits.js';
import { LARGE_STORE_BYTES, warnIfInMemory } from '../folder/file-system-type.js';
import type { Folder } from '../folder/folder.js';
import type { Manifest } from '../folder/manifest.js';
import type { StoreRef } from '../messages/plan.js';
import { borrow, type Captured, take } from '../pool/capture.js';
import type { Engine } from '../pool/engine.js';
import type { WriteControl } from '../pool/stager.js';
import { elementPath } from '../storage/file-names.js';
import { type Codec, decodeValue, encodeValue } from '../values/codec.js';
import { type Packed, packedBytes } from '../values/packed.js';
import { Cache } from './cache.js';
import { type Access, type Hold, Ordering } from './ordering.js';
import { RecentWrites } from './recent-writes.js';
import { SlotIndex } from './slot-index.js';

/** How to write. */
export interface WriteOptions {
  transfer?: boolean;
  /** Set for a value that `convert` must not see: a kernel's result, or one that it has made. */
  isConverted?: boolean;
  /** Drops the writes that have not begun. */
  signal?: AbortSignal;
  /** Told during the call how many bytes it writes and, if it borrows any, when they have been copied. */
  onCaptured?(bytes: number, copied: Promise<void> | undefined): void;
}

/** Keeps a kept store's index log in step with its files. An array and a dictionary log different things. */
export interface Ledger {
  /** Runs before a file is removed. */
  willRemove?(slot: number): Promise<void>;
  /** Tells a reader whether the writer in another process removed a missing file on purpose. */
  wasRemoved?(slot: number): Promise<boolean>;
  /** Writes a snapshot. It never rejects: what it would record is safe without it. */
  checkpoint(): Promise<void>;
}

/** What a {@link Store} is made of. */
export interface StoreParts {
  ref: StoreRef;
  manifest: Manifest;
  engine: Engine;
  codec: Codec | undefined;
  /** Absent for a read-only store. */
  folder: Folder | undefined;
}

/** Values in numbered slots, one file each. Arrays and dictionaries are both built on it. */
export class Store {
  readonly ref: StoreRef;
  readonly manifest: Manifest;
  readonly engine: Engine;
  readonly codec: Codec | undefined;
  readonly folder: Folder | undefined;
  readonly index = new SlotIndex();
  readonly recent = new RecentWrites<number>();
  /** The store's own, then its pool's. Callers enter them: the methods here do not. */
  readonly gates: readonly Gate[];
  ledger: Ledger | undefined;
  readonly #ordering = new Ordering();
  readonly #cache: Cache;
  #isLarge = false;

  constructor({ ref, manifest, engine, codec, folder }: StoreParts) {
    this.ref = ref;
    this.manifest = manifest;
    this.engine = engine;
    this.codec = codec;
    this.folder = folder;
    this.#cache = new Cache(engine);
    this.gates = [new Gate(`The store ${printable(ref.folder)}`, () => this.#end()), engine.gate];
  }

  /** Reads a value that the caller owns. */
  read(slot: number, signal?: AbortSignal): Promise<unknown> {
    return this.#ordering.run(slot, 'read', () => this.#load(slot, signal));
  }

  /** Reads a shared value. */
  readCached(slot: number): Promise<unknown> {
    return this.#cache.get(slot, () =>
      this.#ordering.run(slot, 'read', async () => ({
        value: await this.#load(slot),
        bytes: this.index.sizeOf(slot) || 1,
      })),
    );
  }

  /** Starts writes. If any value is refused, it throws, and nothing has been written or detached. */
  write(
    entries: readonly (readonly [slot: number, value: unknown])[],
    options: WriteOptions,
  ): Promise<void>[] {
    this.assertWritable();
    this.assertRoom(entries.reduce((added, [slot]) => added + Number(!this.index.has(slot)), 0));
    const values = this.#encodeEach(entries);
    const captured = options.transfer ? take(values) : Array.from(values, borrow);
    const copies: Promise<void>[] = [];
    const bytes = captured.reduce((sum, { packed }) => sum + packedBytes(packed), 0);
    const writes = entries.map(([slot], n) => {
      const control: WriteControl = { signal: options.signal };
      if (options.onCaptured && captured[n].borrowed.length > 0) {
        copies.push(new Promise((onCopied) => Object.assign(control, { onCopied })));
      }
      return this.#change(slot, true, this.#saver(slot, captured[n], control));
    });
    options.onCaptured?.(bytes, copies.length > 0 ? Promise.all(copies).then(() => {}) : undefined);
    return writes;
  }

  /** Unassigns a slot. */
  remove(slot: number): Promise<void> {
    this.assertWritable();
    return this.#change(slot, false, async () => {
      if (!this.index.has(slot, true)) return;
      await this.ledger?.willRemove?.(slot);
      await this.engine.files.run({ action: 'remove', store: this.ref, slot });
      this.index.record(slot, -1);
    });
  }

  /** Claims slots for workers that read or write their files directly. */
  hold(access: Access, covers: (slot: number) => boolean): Hold {
    if (access === 'write') {
      this.#cache.clear();
      this.recent.noteAll();
    }
    return this.#ordering.hold(access, covers);
  }

  /** Records a file that a worker has written. */
  recordWrite(slot: number, size: number): void {
    this.index.record(slot, size);
    this.engine.stats.writes++;
    this.engine.stats.bytesWritten += size;
    if (this.#isLarge || this.index.bytes < LARGE_STORE_BYTES) return;
    this.#isLarge = true;
    void warnIfInMemory(this.ref.folder);
  }

  /** Drops whatever was read from a slot before now. */
  invalidate(slot: number): void {
    this.#cache.invalidate(slot);
    this.recent.note(slot);
  }

  /** Whether a slot's next file may be written in place: it has none, and need not survive a crash. */
  canWriteInPlace(slot: number): boolean {
    return this.ref.safety === 'loose' && !this.index.has(slot, true);
  }

  /** Cleans up after a write that was cut off, and makes the index match the disk. It never rejects. */
  async recover(slot: number, inPlace = false): Promise<void> {
    const size = await this.engine.files
      .run({ action: 'recover', store: this.ref, slot, inPlace })
      .catch(() => -1);
    // A file that is gone stays in the index, so that it reads as damage and not as a hole.
    if (size >= 0) this.index.record(slot, size);
    this.invalidate(slot);
  }

  /** The slot that a read failed on, if that is only because the writer in another process has deleted it. */
  async slotRemovedIn(error: unknown): Promise<number | undefined> {
    if (this.folder || !isMissingFile(error)) return undefined;
    const { index: slot, path } = error as { index: number; path: string };
    const isOurs = path === elementPath(this.ref.folder, slot);
    return isOurs && (await this.ledger?.wasRemoved?.(slot)) ? slot : undefined;
  }

  /** Throws `ERR_READ_ONLY` unless this process is the writer. */
  assertWritable(): void {
    if (this.folder) return;
    throw failure(
      'ERR_READ_ONLY',
      `${printable(this.ref.folder)} is read-only. Open it without readOnly to write.`,
    );
  }

  /** Throws `ERR_LIMIT` unless the index has room for this many more slots. */
  assertRoom(added: number): void {
    checkLimit('elements', this.index.count() + added, 'The store');
  }

  /** Waits for pending work, then removes a temporary store or unlocks a kept one. */
  close(): Promise<void> {
    return this.gates[0].close();
  }

  /** Closes and removes a store that could not be completed, whether it was to be kept or not. */
  async discard(): Promise<void> {
    this.folder?.condemn();
    await this.close().catch(() => {});
  }

  async #load(slot: number, signal?: AbortSignal): Promise<unknown> {
    if (!this.index.has(slot, true)) throw unassigned(slot);
    const { files, stats } = this.engine;
    try {
      const job = { action: 'read', store: this.ref, slot } as const;
      const { packed, size } = await files.run(job, this.index.sizeOf(slot), signal);
      stats.reads++;
      stats.bytesRead += size;
      return this.#decode(slot, packed);
    } catch (error) {
      throw (await this.slotRemovedIn(error)) === undefined ? error : unassigned(slot);
    }
  }

  /** A file can pass its checksums and still hold what this version of Node can't rebuild. */
  #decode(slot: number, packed: Packed): unknown {
    try {
      return decodeValue(packed, this.codec);
    } catch (cause) {
      const code = codeOf(cause);
      if (code !== 'ERR_FORMAT_VERSION' && code !== 'ERR_UNSUPPORTED_VALUE') throw cause;
      const path = elementPath(this.ref.folder, slot);
      throw failure(code, `Element ${slot} (${printable(path)}): ${messageOf(cause)}`, {
        index: slot,
        path,
        cause,
      });
    }
  }

  /** One at a time, so that each is captured before a codec can reuse its buffer for the next. */
  *#encodeEach(entries: readonly (readonly [number, unknown])[]): Generator<Packed> {
    for (const [slot, value] of entries) yield naming(slot, () => encodeValue(value, this.codec));
  }

  /** A method of its own, so that a pending write holds its own value and not the whole batch. */
  #saver(slot: number, value: Captured, control: WriteControl): () => Promise<void> {
    return async () => {
      const { files, stager } = this.engine;
      const { packed, borrowed } = value;
      const file = { store: this.ref, slot, inPlace: this.canWriteInPlace(slot) };
      try {
        const size = await (borrowed.length > 0
          ? stager.write(file, value, control)
          : files.run(
              { action: 'write', store: this.ref, slot, inPlace: file.inPlace, packed },
              packedBytes(packed),
              control.signal,
            ));
        this.recordWrite(slot, size);
      } catch (error) {
        // A write that was dropped from the queue has touched nothing.
        if (borrowed.length > 0 || error !== control.signal?.reason) await this.recover(slot, file.inPlace);
        throw error;
      }
    };
  }

  #change(slot: number, present: boolean, work: () => Promise<void>): Promise<void> {
    this.invalidate(slot);
    this.index.begin(slot, present);
    return this.#ordering.run(slot, 'write', work).finally(() => this.index.end(slot));
  }

  async #end(): Promise<void> {
    this.#cache.clear();
    if (this.folder && !this.folder.isDisposable) await this.ledger?.checkpoint();
    await this.folder?.release();
  }
}

/** Whether a read failed because its file is not there. */
export function isMissingFile(error: unknown): boolean {
  return codeOf(error) === 'ERR_CORRUPT' && Reflect.get(error as object, 'missing') === true;
}
