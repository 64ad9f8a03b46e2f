/** The slots that a running call has yet to read. Their files are neither overwritten nor removed till then. */
export class SlotPins {
  readonly #counts = new Map<number, number>();
  readonly #unused = new Set<number>();

  /** Whether a slot is pinned. */
  has(slot: number): boolean {
    return this.#counts.has(slot);
  }

  /** Adds a pin to each slot. */
  pin(slots: readonly number[]): void {
    for (const slot of slots) this.#counts.set(slot, (this.#counts.get(slot) ?? 0) + 1);
  }

  /** Notes that no key uses these slots any more, and returns those that can be removed now. */
  retire(slots: readonly number[]): number[] {
    for (const slot of slots) if (this.has(slot)) this.#unused.add(slot);
    return slots.filter((slot) => !this.has(slot));
  }

  /** Takes a pin off each slot, and returns the retired ones that can be removed now. */
  unpin(slots: readonly number[]): number[] {
    return slots.filter((slot) => {
      const count = (this.#counts.get(slot) as number) - 1;
      if (count > 0) this.#counts.set(slot, count);
      else this.#counts.delete(slot);
      return count === 0 && this.#unused.delete(slot);
    });
  }
}
