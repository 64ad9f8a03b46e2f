import { move, transferableSymbol, valueSymbol } from 'piscina';
import { SMALLEST_SPARE_BYTES, spareMemory } from '../src/memory/spare-memory.js';
import { sendError } from '../src/messages/sent-error.js';
import type { Outcome, Reply, Request, Tasks } from '../src/messages/tasks.js';
import { useBlockingCalls } from '../src/storage/file-system.js';
import { adoptPlan, compute, merge } from './compute/compute-tasks.js';
import { runFileJobs, writeSlice } from './elements/file-tasks.js';
import { scanStore } from './elements/scan-store.js';

useBlockingCalls();

/** A handler adds the buffers that its output should carry by transfer to `outbox`. */
type Handler<Kind extends keyof Tasks> = (
  input: Tasks[Kind]['input'],
  outbox: Set<ArrayBuffer>,
) => Tasks[Kind]['output'] | Promise<Tasks[Kind]['output']>;

const HANDLERS: { [Kind in keyof Tasks]: Handler<Kind> } = {
  files: runFileJobs,
  slice: writeSlice,
  scan: scanStore,
  compute,
  merge,
};

/** Runs one task. It never throws, since piscina would strip the error of its class and code. */
export default async function handle<Kind extends keyof Tasks>(request: Request<Kind>): Promise<unknown> {
  if (request.plan) adoptPlan(request.plan);
  spareMemory.forgetDemand();
  spareMemory.expect(request.bytes);
  for (const spare of request.spares) spareMemory.give(spare);

  const outbox = new Set<ArrayBuffer>();
  let outcome: Outcome<unknown>;
  try {
    outcome = { value: await HANDLERS[request.kind](request.input, outbox) };
  } catch (error) {
    outcome = { error: sendError(error) };
    outbox.clear();
  }

  // Memory goes back the way it came, so that neither thread piles it up while the other allocates.
  let surplus = request.bytes;
  // A small result is made of no spare. Counting it would leave one just too large to go back.
  for (const { byteLength } of outbox) if (byteLength >= SMALLEST_SPARE_BYTES) surplus -= byteLength;
  const reply: Reply<unknown> = { ...outcome, spares: spareMemory.lend(surplus) };
  const moved = { [transferableSymbol]: [...outbox, ...reply.spares], [valueSymbol]: reply };
  return move(moved as never);
}
