import { setImmediate } from 'node:timers/promises';
import { invalid, unassigned } from '../../src/errors/errors.js';
import { spareMemory } from '../../src/memory/spare-memory.js';
import type { Context, Input } from '../../src/messages/context.js';
import type { PlannedInput, PlannedKernel, StoreRef } from '../../src/messages/plan.js';
import type { FileResults } from '../../src/messages/tasks.js';
import { mapIndex } from '../../src/shapes/index-map.js';
import { runsHold } from '../../src/shapes/runs.js';
import { findIndex, lengthOf, linearIndex } from '../../src/shapes/shape.js';
import { loadCoding } from '../../src/values/carrier.js';
import { decodeValue } from '../../src/values/codec.js';
import type { HostLink } from './host-link.js';
import type { Lease } from './lease.js';
import { kernelFailure, loadKernel } from './load-kernel.js';

/** What a kernel can reach while one element is being computed. */
export interface Scope {
  /** The element's index in the plan, for messages. */
  index: number;
  lease: Lease;
  host?: HostLink;
  read(store: StoreRef, slot: number): Promise<FileResults['read']>;
}

/** Calls a user's function with these arguments, followed by its context. */
export type BoundKernel = (scope: Scope, coordinates: number[], ...leading: unknown[]) => Promise<unknown>;

/** Loads a kernel with its arguments and inputs. `stage` identifies it to the main thread. */
export async function bindKernel(planned: PlannedKernel, stage: number): Promise<BoundKernel> {
  const { code, args } = planned;
  const kernel = await loadKernel(code);
  for (const buffer of planned.buffers) Object.setPrototypeOf(buffer, Buffer.prototype);
  const inputs = await Promise.all(
    Object.entries(planned.inputs).map(
      async ([name, input]) => [name, await bindInput(input, name, stage)] as const,
    ),
  );
  return async (scope, coordinates, ...leading) => {
    const context: Context<unknown, Record<string, Input<unknown>>> = {
      args,
      coordinates,
      inputs: Object.fromEntries(inputs.map(([name, open]) => [name, open(scope)])),
      alloc(Type, length) {
        if (!Type?.BYTES_PER_ELEMENT) throw invalid('The type given to alloc', 'a typed array class', Type);
        if (!Number.isSafeInteger(length) || length < 0) {
          throw invalid('The length given to alloc', 'a whole number from 0 up', length);
        }
        const buffer = spareMemory.takeZeroed(length * Type.BYTES_PER_ELEMENT);
        scope.lease.addRequested({ parts: [new Uint8Array(buffer)] });
        return new Type(buffer);
      },
    };
    try {
      return await kernel(...leading, context);
    } catch (cause) {
      throw kernelFailure(code, scope.index, cause);
    }
  };
}

async function bindInput(
  input: PlannedInput,
  name: string,
  stage: number,
): Promise<(scope: Scope) => Input<unknown>> {
  const { shape, store, map, assigned } = input;
  const codec = await loadCoding(input.codec);
  return ({ lease, host, read }) => ({
    shape,
    ndim: shape.length,
    length: lengthOf(shape),
    has(position) {
      const index = findIndex(position, shape);
      return index !== undefined && runsHold(assigned, mapIndex(map, index));
    },
    async get(position) {
      const index = linearIndex(position, shape);
      const slot = mapIndex(map, index);
      if (!runsHold(assigned, slot)) throw unassigned(index);
      // A weak reference holds its target until the event loop turns.
      if (lease.isFull) await setImmediate();
      const packed = store
        ? (await read(store, slot)).packed
        : await (host as HostLink).read({ stage, input: name, index });
      lease.addRequested(packed);
      return decodeValue(packed, codec);
    },
  });
}
