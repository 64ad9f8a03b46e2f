import { Call } from '../async/call.js';
import { LargeMap } from '../memory/large-map.js';
/** What the unfinished writes and deletes will leave, so that `has` can answer at once. */
export class PendingWrites {
  readonly #entries = new LargeMap<number, { present: boolean; position: number; calls: number }>();

  /** Whether no write or delete is unfinished. */
  get isEmpty(): boolean {
    return this.#entries.size === 0;
  }

  /** Whether the element will be assigned, or undefined if nothing is pending for it. */
  outcome(key: number): boolean | undefined {
    return this.#entries.get(key)?.present;
  }

  /** Notes a call that will assign the element, or unassign it. */
  begin(key: number, present: boolean): void {
    const { position } = Call;
    const entry = this.#entries.get(key) ?? { present, position, calls: 0 };
    // A write on behalf of an earlier call comes before those that are waiting for that call.
    if (position >= entry.position) Object.assign(entry, { present, position });
    entry.calls++;
    this.#entries.set(key, entry);
  }

  /** Notes that such a call has succeeded or failed. */
  end(key: number): void {
    const entry = this.#entries.get(key);
    if (entry && --entry.calls === 0) this.#entries.delete(key);
  }

  /** The keys that will be assigned, given those that are now, in no particular order. */
  applyTo(assigned: Iterable<number>): number[] {
    const keys = Array.from(assigned).filter((key) => !this.#entries.has(key));
    for (const [key, { present }] of this.#entries) if (present) keys.push(key);
    return keys;
  }
}
