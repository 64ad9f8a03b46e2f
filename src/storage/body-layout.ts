import { KiB } from '../errors/limits.js';

/** The version of store.json and of element files that this release writes. It reads every earlier one. */
export const FORMAT_VERSION = 2;

/** As much of a body as stays in the CPU's cache between one step and the next. It is a whole number of blocks. */
export const RUN_BYTES = 512 * KiB;

const ALIGNMENT = 16;
const PADDING = new Uint8Array(ALIGNMENT);

/** The length of a body: the parts in order, each starting on a multiple of 16. */
export function bodyLength(lengths: readonly number[]): number {
  let end = 0;
  for (const length of lengths) end += paddingAfter(end) + length;
  return end;
}

/** Where each part starts in the body. */
export function partStarts(lengths: readonly number[]): number[] {
  let end = 0;
  return lengths.map((length) => {
    end += paddingAfter(end) + length;
    return end - length;
  });
}

/**
 * The views that make up a body: its parts, with the padding between them.
 * @param start Where in the body the part before these ended.
 * @param padding Supplies the bytes between parts. A reader gives memory that it may overwrite.
 */
export function bodyViews(
  parts: readonly Uint8Array[],
  start = 0,
  padding = (length: number): Uint8Array => PADDING.subarray(0, length),
): ViewCursor {
  const views: Uint8Array[] = [];
  let position = start;
  for (const part of parts) {
    const gap = paddingAfter(position);
    if (gap > 0) views.push(padding(gap));
    views.push(part);
    position += gap + part.length;
  }
  return new ViewCursor(views);
}

/** Walks a body in runs of `size` bytes, yielding the views that make up each run. */
export function* bodyRuns(parts: readonly Uint8Array[], size: number): Generator<Uint8Array[]> {
  for (const body = bodyViews(parts); body.remaining > 0; ) yield body.take(size);
}

/** A position in a list of views, which stand for their bytes joined. */
export class ViewCursor {
  /** The bytes after the position. */
  remaining = 0;
  readonly #views: readonly Uint8Array[];
  #index = 0;
  #offset = 0;

  constructor(views: readonly Uint8Array[]) {
    this.#views = views;
    for (const { length } of views) this.remaining += length;
  }

  /** Views of the next `bytes` bytes, or of as many as there are. None is empty. */
  peek(bytes: number, maxViews = Infinity): Uint8Array[] {
    const found: Uint8Array[] = [];
    let start = this.#offset;
    for (let n = this.#index, left = bytes; left > 0 && n < this.#views.length; n++, start = 0) {
      const view = this.#views[n];
      const count = Math.min(left, view.length - start);
      left -= count;
      if (count <= 0) continue;
      if (found.push(count === view.length ? view : view.subarray(start, start + count)) === maxViews) break;
    }
    return found;
  }

  /** Moves on by that many bytes, or to the end. */
  skip(bytes: number): void {
    const count = Math.min(bytes, this.remaining);
    this.remaining -= count;
    this.#offset += count;
    while (this.#index < this.#views.length && this.#offset >= this.#views[this.#index].length) {
      this.#offset -= this.#views[this.#index++].length;
    }
  }

  /** Peeks, and moves on. */
  take(bytes: number): Uint8Array[] {
    const views = this.peek(bytes);
    this.skip(bytes);
    return views;
  }
}

function paddingAfter(position: number): number {
  return (ALIGNMENT - (position % ALIGNMENT)) % ALIGNMENT;
}
