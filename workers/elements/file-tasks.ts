import { SMALLEST_SPARE_BYTES, spareMemory } from '../../src/memory/spare-memory.js';
import { sendError } from '../../src/messages/sent-error.js';
import type { FileJob, FileResults, Outcome, Tasks } from '../../src/messages/tasks.js';
import { addBuffers, fillsBuffer } from '../../src/values/packed.js';
import { readElement } from './read-element.js';
import { commitWorkFile, recoverElement, removeElement, workFileSize } from './work-file.js';
import { ElementWriter, writeElement } from './write-element.js';

/** Runs a batch of file jobs. One that fails does not stop the rest. */
export async function runFileJobs(jobs: FileJob[], outbox: Set<ArrayBuffer>): Promise<Outcome<unknown>[]> {
  const outcomes: Outcome<unknown>[] = [];
  for (const job of jobs) {
    try {
      outcomes.push({ value: await runFileJob(job, outbox) });
    } catch (error) {
      outcomes.push({ error: sendError(error) });
    }
  }
  return outcomes;
}

/** Writes one staged slice of a value, and hands the staging buffer back. */
export async function writeSlice(
  slice: Tasks['slice']['input'],
  outbox: Set<ArrayBuffer>,
): Promise<Tasks['slice']['output']> {
  const writer = new ElementWriter(slice, slice.description, slice.written);
  await writer.write([slice.bytes]);
  const staging = slice.bytes.buffer as ArrayBuffer;
  outbox.add(staging);
  if (!slice.last) return { staging, written: await writer.suspend(), size: 0 };
  const size = await writer.finish();
  await commitWorkFile(slice);
  return { staging, size };
}

async function runFileJob(job: FileJob, outbox: Set<ArrayBuffer>): Promise<FileResults[FileJob['action']]> {
  switch (job.action) {
    case 'read': {
      const result = await readElement(job, job.expectedSize);
      addBuffers(result.packed, outbox);
      return result;
    }
    case 'write': {
      const size = await writeElement(job, job.packed);
      await commitWorkFile(job);
      // Parts that share a buffer are small, and are left to the collector.
      for (const part of job.packed.parts) {
        if (part.length >= SMALLEST_SPARE_BYTES && fillsBuffer(part))
          spareMemory.give(part.buffer as ArrayBuffer);
      }
      return size;
    }
    case 'commit': {
      const size = await workFileSize(job);
      await commitWorkFile(job);
      return size;
    }
    case 'remove':
      await removeElement(job);
      return undefined;
    case 'recover':
      return recoverElement(job);
  }
}
