import { SMALLEST_SPARE_BYTES, spareMemory } from '../../src/memory/spare-memory.js';
import { sendError } from '../../src/messages/sent-error.js';
import type { FileJob, FileResults, Outcome, Tasks } from '../../src/messages/tasks.js';
import { addBuffers, fillsBuffer } from '../../src/values/packed.js';
import { readElement } from './read-element.js';
import { commitWorkFile, recoverElement, removeElement, workFileSize } from './work-file.js';
import { writeBlocks, writeElement } from './write-element.js';

/** Runs a batch of file jobs. One that fails does not stop the rest. */
export function runFileJobs(jobs: FileJob[], outbox: Set<ArrayBuffer>): Outcome<unknown>[] {
  return jobs.map((job) => {
    try {
      return { value: runFileJob(job, outbox) };
    } catch (error) {
      return { error: sendError(error) };
    }
  });
}

/** Writes one staged slice of a value, and hands the staging buffer back. */
export function writeSlice(
  slice: Tasks['slice']['input'],
  outbox: Set<ArrayBuffer>,
): Tasks['slice']['output'] {
  const { description, bytes, checksums, last } = slice;
  const size = writeBlocks(slice, description, [bytes], checksums, last);
  if (last) commitWorkFile(slice);
  const staging = bytes.buffer as ArrayBuffer;
  outbox.add(staging);
  return { staging, checksums, size };
}

function runFileJob(job: FileJob, outbox: Set<ArrayBuffer>): FileResults[FileJob['action']] {
  switch (job.action) {
    case 'read': {
      const result = readElement(job, job.expectedSize);
      addBuffers(result.packed, outbox);
      return result;
    }
    case 'write': {
      const size = writeElement(job, job.packed);
      commitWorkFile(job);
      // Parts that share a buffer are small, and are left to the collector.
      for (const part of job.packed.parts) {
        if (part.length >= SMALLEST_SPARE_BYTES && fillsBuffer(part))
          spareMemory.give(part.buffer as ArrayBuffer);
      }
      return size;
    }
    case 'commit': {
      const size = workFileSize(job);
      commitWorkFile(job);
      return size;
    }
    case 'remove':
      removeElement(job);
      return undefined;
    case 'recover':
      return recoverElement(job);
  }
}
