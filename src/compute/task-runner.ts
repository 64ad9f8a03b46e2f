import { settleAll } from '../async/settle-all.js';
import { untilAborted } from '../async/until-aborted.js';
import { receiveError } from '../messages/sent-error.js';
import type { Computed, Item, Partials } from '../messages/tasks.js';
import { bytesOf, type Location } from '../store/elements.js';
import { type Packed, packedBytes } from '../values/packed.js';
import { partialsHeld } from './batcher.js';
import type { Session, SessionSetup } from './executor.js';
import type { Recipe } from './recipe.js';
import { type Routes, readForWorker } from './routes.js';

/** What one task did. */
export interface Batch extends Pick<Computed, 'results' | 'reduced' | 'milliseconds'> {
  /** The index of each result. */
  indices: number[];
  /** The indices that it left for other tasks, because its results were larger than foreseen. */
  rest: number[];
  /** The first index of the task after it. */
  next?: number;
  /** Why it stopped early. The results before that are good. */
  failure?: { error: unknown };
  returnedBytes: number;
  /** The bytes that crossed threads, either way, and that grow with the number of elements. */
  carriedBytes: number;
}

/** Turns indices into a task, runs it, and records what it read and wrote. */
export class TaskRunner {
  readonly #recipe: Recipe;
  readonly #routes: Routes;
  readonly #target: Location | undefined;
  readonly #session: Session;
  readonly #setup: SessionSetup;
  /** The size of the latest result, as a guess at the next. */
  #resultBytes: number | undefined;

  constructor(
    recipe: Recipe,
    routes: Routes,
    target: Location | undefined,
    session: Session,
    setup: SessionSetup,
  ) {
    this.#recipe = recipe;
    this.#routes = routes;
    this.#target = target;
    this.#session = session;
    this.#setup = setup;
  }

  /** Computes these indices, less any that have been unassigned since the job began. */
  async run(indices: number[], next: number | undefined): Promise<Batch> {
    const { sources, isExclusive } = this.#routes;
    let items = indices.map((index) => this.#itemAt(index));
    if (isExclusive) return { ...(await this.#compute(items)), next };

    const { signal } = this.#setup;
    const hosted = this.#recipe.sources.filter((_, n) => !sources[n]);
    items = items.filter(({ index }) => hosted.every((source) => source.has(index)));
    await untilAborted(settleAll(items.map((item) => this.#readHosted(item))), signal);
    const hold = this.#routes.hold((index) => index >= indices[0] && index < (next ?? Infinity));
    try {
      await untilAborted(hold.granted, signal);
      items = items.filter(({ operands }) =>
        sources.every((at, n) => !at || at.store.index.has(operands[n] as number, true)),
      );
      return { ...(await this.#compute(items)), next };
    } finally {
      hold.release();
    }
  }

  /** Combines partial results. */
  async merge(partials: Partials): Promise<Packed> {
    const { signal } = this.#setup;
    const hold = this.#routes.isExclusive ? undefined : this.#routes.hold(() => false);
    try {
      await untilAborted(hold?.granted, signal);
      const computed = await this.#session.merge(partials);
      this.#countReads(computed);
      return computed.reduced as Packed;
    } catch (error) {
      signal.throwIfAborted();
      throw error;
    } finally {
      hold?.release();
    }
  }

  #itemAt(index: number): Item {
    // A source that is not direct gets its value in place of the -1.
    const item: Item = { index, operands: this.#routes.sources.map((at) => at?.slotOf(index) ?? -1) };
    if (this.#recipe.keys) item.key = this.#recipe.keys[index];
    if (this.#target) item.target = this.#target.slotOf(index);
    return item;
  }

  async #readHosted({ index, operands }: Item): Promise<void> {
    for (const [n, source] of this.#recipe.sources.entries()) {
      if (!this.#routes.sources[n]) operands[n] = await readForWorker(source, index);
    }
  }

  async #compute(items: Item[]): Promise<Omit<Batch, 'next'>> {
    const { combine, target, uncommitted } = this.#setup.plan;
    if (target?.safety === 'loose' && !uncommitted) {
      for (const item of items) item.inPlace = this.#target?.store.canWriteInPlace(item.target as number);
    }
    let sourceBytes = 0;
    let carriedBytes = 0;
    for (const { index, operands } of items) {
      sourceBytes = Math.max(
        sourceBytes,
        this.#recipe.sources.reduce((sum, source) => sum + bytesOf(source, index), 0),
      );
      for (const operand of operands) if (typeof operand !== 'number') carriedBytes += packedBytes(operand);
    }
    const resultBytes = this.#resultBytes ?? sourceBytes;
    const returns = this.#target ? 0 : resultBytes * (combine ? 1 : items.length);
    const cost = sourceBytes + Math.max(resultBytes * (combine ? partialsHeld(items.length) : 1), returns);

    let computed: Computed;
    try {
      computed = await this.#session.compute(items, { cost, returns });
    } catch (error) {
      // The worker may have died with some files in place and one half written.
      const store = this.#target?.store;
      if (store) await Promise.all(items.map((item) => store.recover(item.target as number, item.inPlace)));
      throw error;
    }

    const { results, reduced, milliseconds, error } = computed;
    this.#countReads(computed);
    let returnedBytes = 0;
    for (const [n, result] of [...results, reduced].entries()) {
      if (typeof result === 'number') {
        this.#target?.store.recordWrite(items[n].target as number, result);
        this.#target?.store.invalidate(items[n].target as number);
        this.#resultBytes = result;
      } else if (result) {
        this.#resultBytes = packedBytes(result);
        returnedBytes += this.#resultBytes;
      }
    }
    if (!combine) carriedBytes += returnedBytes;
    const indices = items.map(({ index }) => index);
    let failure = error && { error: receiveError(error) };
    const remaining = failure && (await this.#withoutDeleted(items, failure.error));
    if (remaining && (combine || results.length === 0)) return this.#compute(remaining);
    // The results so far stand, and the task for the rest meets the deleted element first.
    if (remaining) failure = undefined;
    const rest = failure ? [] : indices.splice(results.length);
    return { indices, rest, results, reduced, milliseconds, failure, returnedBytes, carriedBytes };
  }

  /** The other items, if one failed because a writer in another process has deleted its element. */
  async #withoutDeleted(items: Item[], error: unknown): Promise<Item[] | undefined> {
    for (const [n, source] of this.#routes.sources.entries()) {
      const slot = await source?.store.slotRemovedIn(error);
      const others = items.filter(({ operands }) => operands[n] !== slot);
      if (others.length < items.length) return others;
    }
    return undefined;
  }

  #countReads({ reads, bytesRead }: Computed): void {
    this.#setup.engine.stats.reads += reads;
    this.#setup.engine.stats.bytesRead += bytesRead;
  }
}
