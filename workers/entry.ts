import { loadPackage } from '../src/memory/packages.js';
import { SMALLEST_SPARE_BYTES, spareMemory } from '../src/memory/spare-memory.js';
import { sendError } from '../src/messages/sent-error.js';
import type { Outcome, Reply, Request } from '../src/messages/tasks.js';
import { useBlockingCalls } from '../src/storage/file-system.js';
import { runTask } from './compute/run-task.js';
import { runFileOperation } from './elements/file-operations.js';

const { move, transferableSymbol, valueSymbol } = loadPackage('piscina');

useBlockingCalls();

/** Runs the tasks of one message. It never throws, since piscina would strip the error of its class and code. */
export default async function handle({ tasks, job, spares, bytes }: Request): Promise<unknown> {
  spareMemory.forgetDemand();
  spareMemory.expect(bytes);
  for (const spare of spares) spareMemory.give(spare);

  const outbox = new Set<ArrayBuffer>();
  const outcomes: Outcome<unknown>[] = [];
  for (const task of tasks) {
    try {
      const isOfJob = task.action === 'compute' || task.action === 'merge';
      outcomes.push({ value: await (isOfJob ? runTask(task, job, outbox) : runFileOperation(task, outbox)) });
    } catch (error) {
      outcomes.push({ error: sendError(error) });
    }
  }

  // Memory goes back the way it came, so that neither thread piles it up while the other allocates.
  let surplus = bytes;
  // Small results are not made from spare memory, so they do not count against what came.
  for (const { byteLength } of outbox) if (byteLength >= SMALLEST_SPARE_BYTES) surplus -= byteLength;
  const reply: Reply = { outcomes, spares: spareMemory.lend(surplus) };
  return move({ [transferableSymbol]: [...outbox, ...reply.spares], [valueSymbol]: reply } as never);
}
