import { LRUCache } from 'lru-cache';
import { KiB, MiB } from '../../errors/limits.js';
import { spareMemory } from '../../memory/spare-memory.js';
import { checksum } from '../../storage/checksum.js';
import { damaged } from '../refusals.js';
import type { Ranges } from '../stamp.js';
import type { ZipMember } from './directory.js';
import {
  hasEnded,
  INPUT_MARGIN,
  type InflateState,
  inflate,
  LONGEST_MATCH,
  WINDOW_BYTES,
} from './inflate.js';

/** A place from which inflating can go on. */
interface Checkpoint {
  state: InflateState;
  /** The output so far: its length, its CRC-32 and its end. */
  position: number;
  checksum: number;
  window: Uint8Array;
}

const INPUT_BYTES = 2 * MiB;
const OUTPUT_BYTES = 256 * KiB;
const MOST_CHECKPOINTS = 128;
const CHECKPOINT_BYTES = WINDOW_BYTES + 10 * KiB;

/** The checkpoints of the members that this thread has read lately. The first is where it last stopped. */
const checkpoints = new LRUCache<string, Checkpoint[]>({
  maxSize: 32 * MiB,
  ttl: 60_000,
  ttlAutopurge: true,
});

/** The memory that reading a deflated member of this size takes. */
export function inflatingBytes(size: number): number {
  const count = 2 + Math.floor(size / checkpointSpacing(size));
  return Math.min(size, INPUT_BYTES) + Math.min(size, OUTPUT_BYTES) + count * CHECKPOINT_BYTES;
}

/** The output from one checkpoint to the next, in a member of this size. */
export function checkpointSpacing(size: number): number {
  return Math.max(MiB, Math.ceil(size / MOST_CHECKPOINTS));
}

/**
 * Any range of a deflated member. A thread that reads forwards inflates each byte once, however often it opens
 * the member, and one that jumps goes on from the nearest checkpoint that it has passed.
 */
export class InflatingFile implements Ranges {
  readonly size: number;
  readonly #stored: Ranges;
  readonly #member: ZipMember;
  readonly #path: string;
  readonly #id: string;
  readonly #checkpoints: Checkpoint[];
  /** The stored bytes from `#inputStart` to `#inputEnd`. The state's position counts from their start. */
  readonly #input: Uint8Array<ArrayBuffer>;
  #inputStart = 0;
  #inputEnd = 0;
  /** Its first `#outputLength` bytes are the output that comes before `#position`. */
  readonly #output: Uint8Array<ArrayBuffer>;
  #outputLength = 0;
  #state: InflateState = { bit: 0, isLastBlock: false };
  #position = 0;
  #checksum = 0;
  #reading: Promise<void> = Promise.resolve();

  constructor(stored: Ranges, member: ZipMember, path: string) {
    this.size = member.size;
    this.#stored = stored;
    this.#member = member;
    this.#path = path;
    this.#id = JSON.stringify([path, member]);
    this.#input = new Uint8Array(spareMemory.take(Math.min(stored.size, INPUT_BYTES) + 2 * INPUT_MARGIN));
    const room = WINDOW_BYTES + OUTPUT_BYTES;
    this.#output = new Uint8Array(spareMemory.take(Math.min(member.size + 1, room) + LONGEST_MATCH));
    this.#checkpoints = checkpoints.get(this.#id) ?? [this.#checkpoint(), this.#checkpoint()];
    this.#remember();
  }

  /** Reads run in the order of the calls, and all fail after one has. */
  read(targets: readonly Uint8Array[], position: number): Promise<void> {
    this.#reading = this.#reading.then(async () => {
      let at = position;
      for (const target of targets) {
        await this.#fill(target, at);
        at += target.length;
      }
    });
    return this.#reading;
  }

  async close(): Promise<void> {
    await this.#reading.then(
      () => {
        this.#checkpoints[0] = this.#checkpoint();
        this.#remember();
      },
      () => checkpoints.delete(this.#id),
    );
    spareMemory.give(this.#input.buffer);
    spareMemory.give(this.#output.buffer);
  }

  async #fill(target: Uint8Array, start: number): Promise<void> {
    this.#seek(start);
    const end = start + target.length;
    for (let next = start; next < end; ) {
      if (next >= this.#position) await this.#advance(end);
      const from = this.#outputLength - (this.#position - next);
      const count = Math.min(end, this.#position) - next;
      if (count <= 0) continue;
      target.set(this.#output.subarray(from, from + count), next - start);
      next += count;
    }
  }

  /** Moves to the best checkpoint from which to reach `position`, unless going on from here is better. */
  #seek(position: number): void {
    const reaches = (point: Checkpoint): boolean => point.position - point.window.length <= position;
    const best = this.#checkpoints.filter(reaches).reduce((a, b) => (b.position > a.position ? b : a));
    if (this.#position - this.#outputLength <= position && this.#position >= best.position) return;
    this.#inputStart = this.#inputEnd = Math.floor(best.state.bit / 8);
    this.#state = { ...best.state, bit: best.state.bit % 8 };
    this.#position = best.position;
    this.#checksum = best.checksum;
    this.#output.set(best.window);
    this.#outputLength = best.window.length;
  }

  /** Inflates some more of the way to `goal`. With the last byte, it also checks how the stream ends. */
  async #advance(goal: number): Promise<void> {
    if (this.#outputLength >= WINDOW_BYTES + OUTPUT_BYTES - 1) {
      this.#output.copyWithin(0, this.#outputLength - WINDOW_BYTES, this.#outputLength);
      this.#outputLength = WINDOW_BYTES;
    }
    const from = this.#outputLength;
    const left = this.size - this.#position;
    const wanted = goal - this.#position;
    await this.#inflateUpTo(Math.min(from + wanted, WINDOW_BYTES + OUTPUT_BYTES - 1), wanted);
    if (this.#outputLength - from === left) await this.#inflateUpTo(this.#outputLength + 1, 1);

    const count = this.#outputLength - from;
    if (count > left || (count < left && hasEnded(this.#state))) {
      throw damaged(this.#path, `it does not inflate to the ${this.size} bytes that it claims`);
    }
    this.#checksum = checksum([this.#output.subarray(from, this.#outputLength)], this.#checksum);
    this.#position += count;
    if (count === left && this.#checksum !== this.#member.checksum) {
      throw damaged(this.#path, 'its checksum does not match');
    }
    const last = this.#checkpoints[this.#checkpoints.length - 1];
    if (this.#position >= last.position + checkpointSpacing(this.size))
      this.#checkpoints.push(this.#checkpoint());
  }

  async #inflateUpTo(limit: number, wanted: number): Promise<void> {
    const state = this.#state;
    const input = new DataView(this.#input.buffer);
    while (this.#outputLength < limit && !hasEnded(state)) {
      const isAllRead = this.#inputEnd === this.#stored.size;
      const lastBit = 8 * (this.#inputEnd - this.#inputStart - (isAllRead ? 0 : INPUT_MARGIN));
      if (state.bit >= lastBit) {
        if (isAllRead) throw damaged(this.#path, 'its deflated bytes end too soon');
        await this.#refill(wanted);
        continue;
      }
      try {
        this.#outputLength = inflate(state, input, lastBit, this.#output, this.#outputLength, limit);
      } catch (error) {
        throw error instanceof SyntaxError
          ? damaged(this.#path, `it does not inflate, as ${error.message}`)
          : error;
      }
    }
  }

  /** Fetches about as many stored bytes as `wanted` bytes of output need. */
  async #refill(wanted: number): Promise<void> {
    const used = this.#state.bit >> 3;
    this.#input.copyWithin(0, used, this.#inputEnd - this.#inputStart);
    this.#inputStart += used;
    this.#state.bit &= 7;
    const kept = this.#inputEnd - this.#inputStart;
    const likely = Math.ceil((wanted * this.#stored.size) / this.size);
    const count = Math.min(this.#stored.size - this.#inputEnd, INPUT_BYTES - kept, likely + 16 * KiB);
    await this.#stored.read([this.#input.subarray(kept, kept + count)], this.#inputEnd);
    this.#inputEnd += count;
  }

  #checkpoint(): Checkpoint {
    return {
      state: { ...this.#state, bit: this.#state.bit + 8 * this.#inputStart },
      position: this.#position,
      checksum: this.#checksum,
      window: this.#output.slice(Math.max(0, this.#outputLength - WINDOW_BYTES), this.#outputLength),
    };
  }

  #remember(): void {
    if (this.size <= OUTPUT_BYTES) return;
    // A new size counts only with a new value.
    checkpoints.set(this.#id, [...this.#checkpoints], { size: this.#checkpoints.length * CHECKPOINT_BYTES });
  }
}
