/** Several times the longest read-ahead, so that a loop which writes as it reads loses none of it. */
const REMEMBERED = 1024;

/** Tells an iterator whether a value that it read ahead has been overwritten since. */
export class RecentWrites<Key> {
  readonly #ring: Key[] = [];
  #revision = 0;

  /** Grows with every write. */
  get revision(): number {
    return this.#revision;
  }

  /** Notes a write. */
  note(key: Key): void {
    this.#ring[this.#revision++ % REMEMBERED] = key;
  }

  /** Notes that anything may have been written. */
  noteAll(): void {
    this.#revision += REMEMBERED + 1;
  }

  /** Whether a key may have been written since that revision. */
  changedSince(key: Key, revision: number): boolean {
    if (this.#revision - revision > REMEMBERED) return true;
    for (let n = revision; n < this.#revision; n++)
      if (Object.is(this.#ring[n % REMEMBERED], key)) return true;
    return false;
  }
}
