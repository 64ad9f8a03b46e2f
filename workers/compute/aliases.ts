import { type JobSpec, kernelsOf } from '../../src/messages/job.js';
import { copyParts } from '../../src/values/allocate-parts.js';
import { type Packed, pack, unpack } from '../../src/values/packed.js';
import { findViews } from '../../src/values/release.js';
import type { BufferScope } from './buffer-scope.js';

/**
 * Copies a result that outlives its element, where that would change what a job computes. A kernel may
 * change its input, so it must not be given part of `args`. And a result that waits to be combined must
 * not lie in a buffer that its module fills again for the next element.
 */
export class Aliases {
  /** The objects and buffers within every kernel's `args`, and every operand that came with the job. */
  readonly #args = new Set<unknown>();
  readonly #hasModule: boolean;

  constructor({ stages, combine }: JobSpec) {
    const kernels = kernelsOf({ stages, combine }).filter(({ code }) => !('builtin' in code));
    this.#hasModule = kernels.some(({ code }) => 'url' in code);
    if (stages.length < 2 && !combine) return;
    const operands = stages.flatMap((stage) =>
      stage.kind === 'arithmetic' && 'values' in stage.operand ? stage.operand.values : [],
    );
    for (const { objects, views } of [...kernels.map(({ args }) => args), ...operands].map(findViews)) {
      for (const object of objects) this.#args.add(object);
      for (const view of views) this.#args.add(view.buffer);
    }
  }

  /** A value that the next stage may change. */
  forNextStage(value: unknown, buffers: BufferScope): unknown {
    return this.#unshare(value, buffers, false);
  }

  /** A value that may be changed, and that stays as it is while other elements are computed. */
  forReduction(value: unknown, buffers: BufferScope): unknown {
    return this.#unshare(value, buffers, this.#hasModule);
  }

  #unshare(value: unknown, buffers: BufferScope, mayBeRefilled: boolean): unknown {
    if (typeof value !== 'object' || (this.#args.size === 0 && !mayBeRefilled)) return value;
    const { objects, views } = findViews(value);
    const isShared =
      views.some((view) => this.#args.has(view.buffer) || (mayBeRefilled && !buffers.owns(view))) ||
      [...objects].some((object) => this.#args.has(object));
    return isShared ? copy(value, buffers) : value;
  }
}

/** Between stages a value may be of any kind. One that can't be copied is passed on as it is. */
function copy(value: unknown, buffers: BufferScope): unknown {
  let packed: Packed;
  try {
    packed = pack(value);
  } catch {
    return value;
  }
  copyParts(packed, (part) => !buffers.owns(part));
  buffers.add(packed);
  return unpack(packed);
}
