import { MiB } from '../../src/errors/limits.js';
import { collectGarbage } from '../../src/memory/collect-garbage.js';
import { IDLE_MS, spareMemory } from '../../src/memory/spare-memory.js';
import { copyParts, isWorthMoving } from '../../src/values/allocate-parts.js';
import { buffersOf, fillsBuffer, type Packed } from '../../src/values/packed.js';
import { findViews, recycle } from '../../src/values/release.js';

/** A kernel may read more inputs than fit in memory. Past this amount, it alone keeps them alive. */
const HELD_BYTES = 48 * MiB;

/** V8 lets several times this much of a kernel's own buffers die before it collects them. */
const GARBAGE_BYTES = 16 * MiB;

/** Major collections may take one part in this many of a worker's time. */
const MAJOR_SHARE = 10;

/** V8 lets a small heap double before it collects, so a long run would end up larger than a short one. */
const LONG_RUN_MS = 2000;

let [busySince, lastCallAt] = [0, 0];
let garbageBytes = 0;
let watchedBytes = 0;
let nextMajorAt = 0;
let idleCollection: NodeJS.Timeout | undefined;

/**
 * The buffers lent to kernels for one element. Only these are ever detached or reused: any other buffer
 * in a result may be a constant, or part of `args`.
 */
export class BufferScope {
  readonly #held = new Set<ArrayBufferLike>();
  #watched: WeakRef<ArrayBufferLike>[] = [];
  #bytes = 0;

  /** Whether buffers from inputs are no longer held, but only watched. */
  get isFull(): boolean {
    return this.#bytes > HELD_BYTES;
  }

  /** Lends the buffers of a value that this thread owns. */
  add({ parts }: Packed): void {
    for (const { buffer } of parts) this.#held.add(buffer);
  }

  /** Lends the buffers of a value that the kernel asked for itself. */
  addRequested({ parts }: Pick<Packed, 'parts'>): void {
    for (const { buffer, length } of parts) {
      if (this.isFull) {
        this.#watched.push(new WeakRef(buffer));
        watchedBytes += length;
      } else {
        this.#held.add(buffer);
      }
      this.#bytes += length;
    }
    if (watchedBytes < GARBAGE_BYTES) return;
    // V8 would get round to it only gigabytes later, and only a major collection clears a weak reference.
    watchedBytes = 0;
    collectGarbage(true);
  }

  /** Lends recycled memory, not zeroed. */
  allocate(bytes: number): ArrayBuffer {
    const buffer = spareMemory.take(bytes);
    this.#held.add(buffer);
    return buffer;
  }

  /** Whether a view is the whole of a lent buffer. */
  owns(view: ArrayBufferView): boolean {
    return this.#held.has(view.buffer) && fillsBuffer(view);
  }

  /** Takes over another scope's buffers. */
  absorb(other: BufferScope): void {
    for (const buffer of other.#held) this.#held.add(buffer);
  }

  /** Takes back the buffers that `result` does not hold. If that can't be told, the collector decides. */
  keepOnly(result: unknown): void {
    const { views, mayHideMore } = findViews(result);
    this.#holdWatched();
    this.noteForeign(views);
    if (mayHideMore) {
      this.#held.clear();
      return;
    }
    const kept = new Set(views.map((view) => view.buffer));
    for (const buffer of this.#held) {
      if (!kept.has(buffer) && this.#held.delete(buffer)) recycle(buffer as ArrayBuffer);
    }
  }

  /** Ends the scope by sending a result away: its lent buffers move, and the others are copied. */
  send(result: Packed, outbox: Set<ArrayBuffer>): Packed {
    this.noteForeign(result.parts);
    copyParts(
      result,
      (part, n) => !(isWorthMoving(part, n) && this.owns(part) && this.#held.delete(part.buffer)),
    );
    for (const buffer of buffersOf(result)) outbox.add(buffer);
    this.end();
    return result;
  }

  /** Takes back every buffer, once `written` is on disk. */
  end(written?: Packed): void {
    this.#holdWatched();
    if (written) this.noteForeign(written.parts);
    for (const buffer of this.#held) recycle(buffer as ArrayBuffer);
    this.#held.clear();
  }

  #holdWatched(): void {
    for (const reference of this.#watched) {
      const buffer = reference.deref();
      if (buffer) this.#held.add(buffer);
    }
    this.#watched = [];
    this.#bytes = 0;
  }

  /** Counts the buffers that a kernel made itself, so that they are collected in time. */
  noteForeign(views: readonly ArrayBufferView[]): void {
    for (const view of views) if (!this.#held.has(view.buffer)) garbageBytes += view.byteLength;
  }
}

/**
 * Frees the buffers that kernels allocated for themselves, once there are enough, and now and then all garbage.
 * Call it between elements.
 */
export function collectKernelGarbage(): void {
  const start = performance.now();
  if (start - lastCallAt > IDLE_MS) busySince = start;
  lastCallAt = start;
  const isDue = start - Math.max(busySince, nextMajorAt) > LONG_RUN_MS;
  if (garbageBytes < GARBAGE_BYTES && !isDue) return;
  // What is still in use now would otherwise stay in an idle worker for good.
  idleCollection ??= setTimeout(() => collectGarbage(true), IDLE_MS).unref();
  idleCollection.refresh();
  garbageBytes = 0;
  // A buffer that lived through a long kernel is old by now, and only a major collection finds it.
  const isMajor = start >= nextMajorAt;
  collectGarbage(isMajor);
  if (isMajor) nextMajorAt = start + (performance.now() - start) * MAJOR_SHARE;
}
