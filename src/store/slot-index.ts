import { LargeMap } from '../memory/large-map.js';
import { PendingWrites } from './pending-writes.js';

/** Which slots have a file, how large each is, and what the pending calls will change. */
export class SlotIndex {
  /** A size of 0 marks a file that should be there and is not. */
  readonly #sizes = new LargeMap<number, number>();
  readonly #pending = new PendingWrites();
  #count = 0;
  #bytes = 0;

  /** The size of all element files. */
  get bytes(): number {
    return this.#bytes;
  }

  /** How many slots are assigned. With `settled`, here and below, pending calls are left out. */
  count(settled = false): number {
    return settled ? this.#sizes.size : this.#count;
  }

  /** Whether a slot is assigned. */
  has(slot: number, settled = false): boolean {
    return (settled ? undefined : this.#pending.outcome(slot)) ?? this.#sizes.has(slot);
  }

  /** The assigned slots, in rising order. */
  slots(settled = false): Float64Array {
    const slots = this.#sizes.keys();
    return Float64Array.from(settled || this.#pending.isEmpty ? slots : this.#pending.applyTo(slots)).sort();
  }

  /** The assigned slots from `start` up to `end`. It walks the range or the index, whichever is shorter. */
  slotsBetween(start: number, end: number, settled = false): number[] {
    const isShort = end - start < this.count(settled);
    const slots = isShort
      ? Array.from({ length: end - start }, (_, n) => start + n)
      : [...this.slots(settled)];
    return slots.filter((slot) => slot >= start && slot < end && this.has(slot, settled));
  }

  /** Whether a write or a delete of a slot is unfinished. */
  isChanging(slot: number): boolean {
    return this.#pending.outcome(slot) !== undefined;
  }

  /** The size of a slot's file, or 0. */
  sizeOf(slot: number): number {
    return this.#sizes.get(slot) ?? 0;
  }

  /** Records a file's size. A negative one means that the slot is unassigned. */
  record(slot: number, size: number): void {
    const before = this.has(slot);
    this.#bytes += Math.max(size, 0) - this.sizeOf(slot);
    if (size < 0) this.#sizes.delete(slot);
    else this.#sizes.set(slot, size);
    this.#recount(slot, before);
  }

  /** Notes a call that will assign a slot, or unassign it. */
  begin(slot: number, present: boolean): void {
    const before = this.has(slot);
    this.#pending.begin(slot, present);
    this.#recount(slot, before);
  }

  /** Notes that such a call has succeeded or failed. */
  end(slot: number): void {
    const before = this.has(slot);
    this.#pending.end(slot);
    this.#recount(slot, before);
  }

  #recount(slot: number, before: boolean): void {
    this.#count += Number(this.has(slot)) - Number(before);
  }
}
