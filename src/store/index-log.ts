import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { MiB } from '../protocol/limits.js';
import type { StoreRef } from '../protocol/plan.js';
import { fileSystem } from './file-system.js';
import { damagedFile, readSmallFile, replaceFile, syncFolder, withFile, writeFully } from './small-files.js';

const FILE = 'index.log';
const NEWLINE = 10;

/** The most that Node reads in one piece. */
const MAX_BYTES = 2047 * MiB;

/**
 * What a kept store knows beyond its element files: a snapshot, then the changes since. Each record is
 * one line with a checksum, so a record that a crash cut short is as if it had never been written.
 */
export class IndexLog {
  readonly #store: StoreRef;
  /** Where the last good record ends. */
  #length = 0;
  #needsRepair = false;
  #appended = 0;
  #last: Promise<unknown> = Promise.resolve();
  #batch: { records: unknown[]; done: Promise<void> } | undefined;

  constructor(store: StoreRef) {
    this.#store = store;
  }

  /** The path of the file. */
  get path(): string {
    return join(this.#store.folder, FILE);
  }

  /** How many records follow the snapshot. */
  get appended(): number {
    return this.#appended;
  }

  /** Every record, oldest first. Throws `ERR_CORRUPT` unless the only fault is an unfinished last write. */
  async read(): Promise<unknown[]> {
    const bytes = await readSmallFile(this.path, MAX_BYTES);
    if (!bytes) throw damagedFile(this.path, 'it is missing');
    const records: unknown[] = [];
    for (let start = 0; start < bytes.length; ) {
      const newline = bytes.indexOf(NEWLINE, start);
      const end = newline < 0 ? bytes.length : newline;
      const record = parseLine(bytes.subarray(start, end));
      if (record === undefined && isUnfinished(bytes.subarray(start))) break;
      if (record === undefined) throw damagedFile(this.path, `line ${records.length + 1} fails its checksum`);
      records.push(record);
      start = end + 1;
    }
    const head = records.shift() as { id?: unknown; snapshot?: unknown } | undefined;
    if (head && head.id !== this.#store.id) throw damagedFile(this.path, 'it belongs to another store');
    if (!(records.length >= Number(head?.snapshot))) throw damagedFile(this.path, 'it is truncated');
    return records;
  }

  /** Replaces the whole log with a snapshot. A writer does this before it appends. */
  rewrite(records: unknown[]): Promise<void> {
    this.#batch = undefined;
    return this.#inTurn(async () => {
      const bytes = formatLines([{ id: this.#store.id, snapshot: records.length }, ...records]);
      await replaceFile(this.path, bytes, this.#isSynced);
      this.#length = bytes.length;
      this.#appended = 0;
      // Until the folder is synced, a power cut could bring the old file back and lose what is appended.
      this.#needsRepair = true;
      if (this.#isSynced) await syncFolder(this.#store.folder);
      this.#needsRepair = false;
    });
  }

  /** Adds records, all or none. Calls made while an earlier one is being written share one write. */
  append(records: unknown[]): Promise<void> {
    if (!this.#batch) {
      const batched: unknown[] = [];
      const done = this.#inTurn(() => {
        if (this.#batch?.records === batched) this.#batch = undefined;
        return this.#write(batched);
      });
      this.#batch = { records: batched, done };
    }
    for (const record of records) this.#batch.records.push(record);
    return this.#batch.done;
  }

  get #isSynced(): boolean {
    return this.#store.safety === 'synced';
  }

  #inTurn(work: () => Promise<void>): Promise<void> {
    const done = this.#last.then(work);
    this.#last = done.catch(() => {});
    return done;
  }

  async #write(records: unknown[]): Promise<void> {
    const bytes = formatLines(records);
    if (this.#needsRepair) await this.#repair();
    try {
      await withFile(this.path, 'resume', async (file) => {
        await writeFully(file, bytes, this.#length);
        if (this.#isSynced) await fileSystem.sync(file);
      });
    } catch (error) {
      this.#needsRepair = true;
      await this.#repair().catch(() => {});
      throw error;
    }
    this.#length += bytes.length;
    this.#appended += records.length;
  }

  /** Cuts off whatever a failed write left. */
  async #repair(): Promise<void> {
    await withFile(this.path, 'resume', async (file) => {
      await fileSystem.truncate(file, this.#length);
      if (this.#isSynced) await fileSystem.sync(file);
    });
    if (this.#isSynced) await syncFolder(this.#store.folder);
    this.#needsRepair = false;
  }
}

function formatLines(records: unknown[]): Buffer {
  return Buffer.concat(
    records.map((record) => {
      const text = JSON.stringify(record);
      return Buffer.from(`${checksumOf(text)} ${text}\n`);
    }),
  );
}

function parseLine(line: Buffer): unknown {
  const text = line.toString('utf8', 9).replace(/\r$/, '');
  if (line.toString('latin1', 0, 9) !== `${checksumOf(text)} `) return undefined;
  try {
    return JSON.parse(text) ?? undefined;
  } catch {
    return undefined;
  }
}

function checksumOf(text: string): string {
  return crc32(text).toString(16).padStart(8, '0');
}

/**
 * Whether the rest of the file is a write that never finished: a crash leaves a line with no end, and a
 * power cut may leave zeros. A whole record whose line end was damaged is neither.
 */
function isUnfinished(rest: Buffer): boolean {
  const end = rest.indexOf(NEWLINE);
  if (end < 0) return parseLine(rest.subarray(0, -1)) === undefined;
  return end === rest.length - 1 && rest.includes('\0\0');
}
