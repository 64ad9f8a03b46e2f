import { naming } from '../errors/errors.js';
import type { Plan, PlannedInput, PlannedKernel } from '../messages/plan.js';
import { treeFor } from '../messages/reduction-tree.js';
import type { HostRequest } from '../messages/tasks.js';
import { toRuns } from '../shapes/runs.js';
import { lengthOf } from '../shapes/shape.js';
import { eachOf, type Location, type Source, type Target } from '../store/elements.js';
import type { Hold } from '../store/ordering.js';
import type { Store } from '../store/store.js';
import { copyParts } from '../values/allocate-parts.js';
import { type Coding, carrierOf } from '../values/carrier.js';
import { type Codec, type CodecRef, encodeValue } from '../values/codec.js';
import type { Packed } from '../values/packed.js';
import { inputsOf, type KernelCall, type Recipe } from './recipe.js';

/** What becomes of a job's results. With none of these, they are all collected. */
export interface Goal {
  /** An existing array to write them to. */
  into?: Target;
  combine?: KernelCall | 'sum';
  /** Whether the caller takes them at its own pace. */
  streams?: boolean;
}

/**
 * Decides which arrays the workers use directly, and which go through the main thread.
 *
 * Direct use needs a hold on the store, to keep calls in order. But a user's code on the main thread may
 * call that very store, so nothing may be held while a job waits for such code.
 */
export class Routes {
  /** Whether no user's code runs on this thread, so that one set of holds can last for the whole job. */
  readonly isExclusive: boolean;
  /** For each source, where it lies if it is read directly. */
  readonly sources: (Location | undefined)[];
  /** The store that gives the defaults. */
  readonly home: Store | undefined;
  readonly inputs: Source[];
  readonly #recipe: Recipe;
  readonly #goal: Goal;
  /** A kernel may ask for an input at any time, so one that is not direct rules out every hold. */
  readonly #hasHostedInput: boolean;

  constructor(recipe: Recipe, goal: Goal) {
    this.#recipe = recipe;
    this.#goal = goal;
    this.inputs = inputsOf(recipe, goal.combine);
    this.#hasHostedInput = this.inputs.some((input) => !input.isDirect('read'));
    this.sources = recipe.sources.map((source) =>
      source.isDirect('read') && !this.#hasHostedInput ? source.location : undefined,
    );
    this.home = [...recipe.sources, ...this.inputs].find((source) => source.location)?.location?.store;
    this.isExclusive =
      !this.#hasHostedInput &&
      !goal.streams &&
      this.sources.every(Boolean) &&
      goal.into?.isDirect('write') !== false;
  }

  /** Where the workers write, if they do. A target that the job made is out of anyone else's reach. */
  targetOf(target: Target | undefined): Location | undefined {
    const isReachable = target === this.#goal.into;
    return target?.isDirect('write') && (this.isExclusive || !isReachable) ? target.location : undefined;
  }

  /** Claims the stores that are used directly, for the indices at which `isPending` is true. */
  hold(isPending: (index: number) => boolean): Hold {
    const written = this.targetOf(this.#goal.into);
    const inputs = this.#hasHostedInput ? [] : this.inputs.map((input) => input.location);
    const claims = [
      ...this.sources,
      written,
      ...inputs.map((input) => input && { ...input, indexOf: undefined }),
    ];
    const stores = new Set(claims.flatMap((claim) => (claim ? [claim.store] : [])));
    const holds = [...stores].map((store) =>
      store.hold(store === written?.store ? 'write' : 'read', (slot) =>
        claims.some((claim) => {
          if (claim?.store !== store) return false;
          const index = claim.indexOf?.(slot);
          return !claim.indexOf || (index !== undefined && isPending(index));
        }),
      ),
    );
    return {
      granted: Promise.all(holds.map(({ granted }) => granted)).then(() => {}),
      release: () => {
        for (const hold of holds) hold.release();
      },
    };
  }

  /** What the workers are told. It lists the inputs' assigned elements as they are now. */
  plan(destination: Target | undefined): Plan {
    const target = this.targetOf(destination);
    const { sources, zipped, stages } = this.#recipe;
    const { combine } = this.#goal;
    const isAlsoRead = this.inputs.some((input) => input.location?.store === target?.store);
    const ref = target?.store.ref;
    return {
      sources: sources.map((source, n) => ({
        store: this.sources[n]?.store.ref,
        codec: codingOf(source, this.sources[n]),
      })),
      zipped,
      stages: stages.map((stage) =>
        stage.kind === 'arithmetic' ? stage : { ...stage, kernel: this.#planKernel(stage.kernel) },
      ),
      combine: typeof combine === 'object' ? this.#planKernel(combine) : combine,
      tree: treeFor(lengthOf(this.#recipe.shape)),
      // A loose write leaves a moment with no file, in which another worker might read it.
      target: ref?.safety === 'loose' && isAlsoRead ? { ...ref, safety: 'atomic' } : ref,
      codec: target
        ? target.store.codec && refOf(target.store.codec)
        : this.codecsFor(destination).map(refOf),
    };
  }

  /** The codecs of all the stores that take part, for results that are not written by the workers. */
  codecsFor(target?: Target): Codec[] {
    const codecs = [target, ...this.#recipe.sources, ...this.inputs].flatMap(codecsOf);
    return [...new Map(codecs.map((codec) => [codec.url, codec])).values()];
  }

  /** Answers a kernel's requests for inputs, if it has any that it can't read itself. */
  get readInput(): ((request: HostRequest) => Promise<Packed>) | undefined {
    if (!this.#hasHostedInput) return undefined;
    return ({ stage, input, index }) => {
      const { kernel } = (this.#recipe.stages[stage] ?? { kernel: this.#goal.combine }) as {
        kernel: KernelCall;
      };
      return readForWorker(kernel.inputs[input].source, index);
    };
  }

  #planKernel({ inputs, ...rest }: KernelCall): PlannedKernel {
    const planned = Object.entries(inputs).map(([name, { source, shape }]): [string, PlannedInput] => {
      const location = this.#hasHostedInput ? undefined : source.location;
      const codec = codingOf(source, location);
      if (!location) return [name, { shape, codec, map: [], assigned: toRuns(eachOf(source.assigned())) }];
      const { store, map } = location;
      return [
        name,
        { shape, codec, map, store: store.ref, assigned: toRuns(store.index.slots(this.isExclusive)) },
      ];
    });
    return { ...rest, inputs: Object.fromEntries(planned) };
  }
}

/** Reads an element on this thread, as a copy that can be transferred: the source may still use its value. */
export async function readForWorker(source: Source, index: number): Promise<Packed> {
  const value = await source.read(index);
  const packed = naming(index, () => encodeValue(value, carrierOf(codecsOf(source))));
  copyParts(packed, () => true);
  return packed;
}

function codecsOf(array: Source | Target | undefined): Codec[] {
  const codec = array?.location?.store.codec;
  return codec ? [codec] : [];
}

/** How a worker unpacks a source's values, which come from their files if it has a `direct` location. */
function codingOf(source: Source, direct: Location | undefined): Coding | undefined {
  const refs = codecsOf(source).map(refOf);
  return direct ? refs.at(0) : refs;
}

function refOf({ url, inherited }: Codec): CodecRef {
  return { url, inherited };
}
