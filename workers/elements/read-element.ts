import { codeOf, failure, printable } from '../../src/errors/errors.js';
import { KiB, MiB } from '../../src/errors/limits.js';
import { usableMemory } from '../../src/memory/quotas.js';
import { Recycler } from '../../src/memory/spare-memory.js';
import type { Description, FileRef, FileResults } from '../../src/messages/tasks.js';
import { bodyViews, partStarts, ViewCursor } from '../../src/storage/body-layout.js';
import { checksum } from '../../src/storage/checksum.js';
import { type Compressor, loadCompressor, unshuffle } from '../../src/storage/compression.js';
import { elementName, elementPath } from '../../src/storage/file-names.js';
import { fileSystem } from '../../src/storage/file-system.js';
import { LocalStorage } from '../../src/storage/local-storage.js';
import { closing, LINK_ADVICE } from '../../src/storage/small-files.js';
import type { StoredFile } from '../../src/storage/storage.js';
import { allocateParts } from '../../src/values/allocate-parts.js';
import type { Packed } from '../../src/values/packed.js';
import { type BlockEntry, damaged, type Header, parseHeader, parsePrefix } from './element-header.js';

/** A file that is expected to fit here is read in the call that opens it. Of any other, that call takes the start. */
const HEAD_BYTES = 96 * KiB;
const START_BYTES = 6 * KiB;

/** Plain blocks are read this much at a time. It stays in the CPU's last cache, and each step costs JavaScript. */
const READ_BYTES = 2 * MiB;

/** Working memory for readers and writers. It never leaves this thread. */
export const workingMemory = new Recycler();

/**
 * Reads and verifies an element file. Each part lands in memory of its own, recycled where possible.
 * @param expectedSize The file's size according to the index, if that is at hand.
 */
export async function readElement(ref: FileRef, expectedSize = 0): Promise<FileResults['read']> {
  const reader = await ElementReader.open(ref, expectedSize);
  const packed = await closing(reader.readAll(), () => reader.close());
  return { packed, size: reader.size, bytes: reader.bodyBytes };
}

/** An open element file, of any version, whose header has been verified. It serves one read at a time. */
export class ElementReader {
  /** How much of the file has been read so far. */
  bytesRead: number;
  readonly #ref: FileRef;
  readonly #file: StoredFile;
  readonly #head: Buffer<ArrayBuffer>;
  #header!: Header;
  #partStarts: number[] | undefined;
  /** The last block of which only some was asked for, since the next read is likely to want the rest. */
  #kept: { n: number; bytes: Uint8Array<ArrayBuffer> } | undefined;
  #isClosed = false;

  private constructor(ref: FileRef, file: StoredFile, head: Buffer<ArrayBuffer>) {
    this.#ref = ref;
    this.#file = file;
    this.#head = head;
    this.bytesRead = head.length;
  }

  /** Opens a slot's file. The caller closes it. */
  static async open(ref: FileRef, expectedSize = 0): Promise<ElementReader> {
    const memory = workingMemory.take(HEAD_BYTES);
    const length = expectedSize > 0 && expectedSize < HEAD_BYTES ? expectedSize + 1 : START_BYTES;
    const storage = new LocalStorage(ref.store.folder, ref.store.followLinks === true);
    const file = await storage.open(elementName(ref.slot), new Uint8Array(memory, 0, length), expectedSize);
    if (!file) throw await whyNoFile(ref);
    const head = Buffer.from(memory, 0, Math.min(length, file.size));
    const reader = new ElementReader(ref, file, head);
    try {
      const headerBytes = parsePrefix(ref, head, file.size);
      // A new buffer for each file would add up to more of V8's major collections.
      const bytes =
        headerBytes <= HEAD_BYTES ? Buffer.from(memory, 0, headerBytes) : Buffer.allocUnsafe(headerBytes);
      if (headerBytes > head.length) await reader.#readStored([bytes], 0, headerBytes);
      reader.#header = parseHeader(ref, bytes, file.size);
      return reader;
    } catch (error) {
      await reader.close().catch(() => {});
      throw error;
    }
  }

  /** The types and lengths of the value's parts. */
  get description(): Description {
    return this.#header.description;
  }

  /** The size of the file. */
  get size(): number {
    return this.#file.size;
  }

  /** The size of the value in memory. */
  get bodyBytes(): number {
    return this.#header.bodyBytes;
  }

  /** The least that a read costs, in plain bytes. */
  get blockBytes(): number {
    return this.#header.blockBytes;
  }

  /** Fills `target` with a part's bytes from `start` on. Only the blocks that hold them are read and checked. */
  async read(part: number, start: number, target: Uint8Array): Promise<void> {
    const { lengths } = this.description;
    if (!(start >= 0 && start + target.length <= lengths[part])) {
      throw damaged(this.#ref, `it has no bytes ${start} to ${start + target.length} in part ${part}`);
    }
    this.#partStarts ??= partStarts(lengths);
    await this.#readBody(new ViewCursor([target]), this.#partStarts[part] + start);
  }

  /** Reads the whole value. */
  async readAll(): Promise<Packed> {
    const { types, encoded } = this.description;
    const parts = this.#allocate();
    const targets = bodyViews(parts, 0, (length) => new Uint8Array(length));
    const { start, bodyBytes, blockBytes, isChained } = this.#header;
    if (
      isChained &&
      bodyBytes > 0 &&
      start + bodyBytes === this.#head.length &&
      this.size === this.#head.length
    ) {
      // A small, plain file has been read already, and each wait that is saved shows in its speed.
      const views = targets.take(bodyBytes);
      scatter(this.#head, start, views);
      this.#verify(0, Math.ceil(bodyBytes / blockBytes) - 1, views);
    } else await this.#readBody(targets, 0);
    return { types, parts, encoded };
  }

  /** Closes the file. A second call does nothing. */
  close(): Promise<void> {
    if (this.#isClosed) return Promise.resolve();
    this.#isClosed = true;
    workingMemory.give(this.#head.buffer);
    if (this.#kept) workingMemory.give(this.#kept.bytes.buffer);
    return this.#file.close();
  }

  /** The size of a compressed file puts no useful bound on that of its value. */
  #allocate(): Uint8Array[] {
    const { bodyBytes } = this;
    try {
      if (bodyBytes < 16 * MiB || bodyBytes < usableMemory()) {
        return allocateParts(this.description.lengths);
      }
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
    }
    const { store, slot } = this.#ref;
    const path = elementPath(store.folder, slot);
    const message = `Element ${slot} would take ${bodyBytes} bytes of memory, which is more than there is: ${printable(path)}.`;
    throw failure('ERR_LIMIT', message, { index: slot, path });
  }

  async #readBody(targets: ViewCursor, start: number): Promise<void> {
    const { blockBytes, bodyBytes, isChained, block } = this.#header;
    const end = start + targets.remaining;
    const endOf = (n: number): number => Math.min((n + 1) * blockBytes, bodyBytes);
    while (targets.remaining > 0) {
      const position = end - targets.remaining;
      const first = Math.floor(position / blockBytes);
      const skipped = position - first * blockBytes;
      if (skipped > 0 || endOf(first) > end) {
        const bytes = await this.#keep(first, endOf(first) - first * blockBytes);
        scatter(bytes, skipped, targets.take(endOf(first) - position));
        continue;
      }
      // Plain blocks are read and checked many at a time, straight in the caller's memory.
      let last = first;
      if (isChained && endOf(first) < end && !block(first).codec) {
        const limit = Math.min(end, position + READ_BYTES);
        const most = Math.max(
          first,
          (limit === bodyBytes ? Math.ceil(limit / blockBytes) : Math.floor(limit / blockBytes)) - 1,
        );
        // A compressed block would have made the file shorter.
        if (this.size === this.#header.start + bodyBytes) last = most;
        while (last < most && !block(last + 1).codec) last++;
      }
      const length = endOf(last) - position;
      await this.#readBlocks(first, last, targets.take(length), length);
    }
  }

  async #keep(n: number, length: number): Promise<Uint8Array> {
    this.#kept ??= { n: -1, bytes: new Uint8Array(workingMemory.take(this.blockBytes)) };
    const kept = this.#kept;
    if (kept.n !== n) {
      kept.n = -1;
      await this.#readBlocks(n, n, [kept.bytes.subarray(0, length)], length);
      kept.n = n;
    }
    return kept.bytes;
  }

  /** Fills the views with one compressed block, or with a run of plain ones, and verifies them. */
  async #readBlocks(first: number, last: number, views: Uint8Array[], length: number): Promise<void> {
    const entry = this.#header.block(first);
    if (entry.codec) await this.#decompress(first, entry, await loadCompressor(entry.codec), views, length);
    else await this.#readStored(views, entry.start, length);
    this.#verify(first, last, views);
  }

  #verify(first: number, last: number, views: Uint8Array[]): void {
    const { block, isChained } = this.#header;
    const seed = isChained && first > 0 ? block(first - 1).checksum : 0;
    if (checksum(views, seed) === block(last).checksum) return;
    const which = last === first ? `block ${first}` : `one of blocks ${first} to ${last}`;
    throw damaged(this.#ref, `${which} fails its checksum`);
  }

  async #decompress(
    n: number,
    { start, storedBytes, storedChecksum, width }: BlockEntry,
    compressor: Compressor,
    views: Uint8Array[],
    length: number,
  ): Promise<void> {
    const memory = workingMemory.take(2 * this.blockBytes);
    try {
      const stored = new Uint8Array(memory, 0, storedBytes);
      await this.#readStored([stored], start, storedBytes);
      if (checksum([stored]) !== storedChecksum) throw damaged(this.#ref, `block ${n} fails its checksum`);
      const shuffled = new Uint8Array(memory, this.blockBytes, length);
      try {
        compressor.decompress(stored, shuffled);
      } catch (error) {
        if (codeOf(error) !== 'ERR_CORRUPT') throw error;
        throw damaged(this.#ref, `block ${n} does not decompress to ${length} bytes`);
      }
      const plain = views.length === 1 ? views[0] : new Uint8Array(memory, 0, length);
      unshuffle(shuffled, plain, width);
      if (views.length > 1) scatter(plain, 0, views);
    } finally {
      workingMemory.give(memory);
    }
  }

  /** Fills the views with the file's own bytes. It gives a promise only if it has to read. */
  #readStored(views: Uint8Array[], position: number, length: number): Promise<void> | undefined {
    if (position + length <= this.#head.length) {
      scatter(this.#head, position, views);
      return undefined;
    }
    this.bytesRead += position + length - Math.max(position, this.#head.length);
    return this.#file.read(views, position).catch((error: unknown) => {
      throw codeOf(error) === 'ERR_CORRUPT' ? damaged(this.#ref, 'it is truncated') : error;
    });
  }
}

/** Fills the views with the source's bytes from `start` on. */
function scatter({ buffer, byteOffset }: Uint8Array, start: number, views: Uint8Array[]): void {
  let position = byteOffset + start;
  for (const view of views) {
    view.set(new Uint8Array(buffer, position, view.length));
    position += view.length;
  }
}

async function whyNoFile(ref: FileRef): Promise<Error> {
  const path = elementPath(ref.store.folder, ref.slot);
  const found = await fileSystem.find(path).catch(() => undefined);
  // A file that is there now was made by the writer since.
  if (!found || found.isFile()) return damaged(ref, 'it is missing', { missing: true });
  if (!found.isSymbolicLink()) return damaged(ref, 'it is not a regular file');
  if (ref.store.followLinks) return damaged(ref, 'it is a link to a file that is not there');
  const message = `Element ${ref.slot} is a link: ${printable(path)}. ${LINK_ADVICE}`;
  return failure('ERR_CORRUPT', message, { index: ref.slot, path });
}
