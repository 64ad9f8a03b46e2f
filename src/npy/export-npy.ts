import { ELEMENTS, isElementArray } from '../array/internals.js';
import type { AnyArray } from '../array/options.js';
import { Pipeline } from '../array/pipeline.js';
import { Gate } from '../async/gate.js';
import type { JobOptions } from '../compute/job.js';
import { ownKernel, rethrowCause } from '../compute/own-kernel.js';
import { Meter, type ProgressOptions } from '../compute/progress.js';
import { failure, invalid, show } from '../errors/errors.js';
import { checkLimit } from '../errors/limits.js';
import { formatNpyHeader } from '../formats/npy/format-header.js';
import { type ExportArgs, joinedShape, type Piece, type Placement } from '../messages/npy-tasks.js';
import { engineOf, type WorkerPool } from '../pool/worker-pool.js';
import { sameShape } from '../shapes/shape.js';
import { fileSystem } from '../storage/file-system.js';
import { withFile, writeFully } from '../storage/small-files.js';
import { checkOptions } from '../store/check-options.js';
import { engineFor } from '../store/elements.js';
import { type Dtype, findDtype } from '../values/dtypes.js';
import { filePath } from './file-path.js';
import { Stretch } from './stretch.js';
import { writeWholeFile } from './whole-file.js';

/** How a file is written. */
export interface ExportNpyOptions extends ProgressOptions {
  /** Whether a file of that name is replaced. The default is true; with false, the call rejects with `EEXIST`. */
  overwrite?: boolean;
  /** Sync the file to the device before the promise resolves, so that it survives a power cut. */
  durable?: boolean;
  /** The pool that does the work. The default is the array's. */
  pool?: WorkerPool;
}

/**
 * Joins an array's blocks, or typed arrays, along their first axis into a .npy file. An array of numbers
 * keeps its own shape. Workers write their own byte ranges, and the file appears whole or not at all.
 */
export async function exportNpy(
  array: AnyArray,
  file: string | URL,
  options: ExportNpyOptions = {},
): Promise<void> {
  if (!isElementArray(array))
    throw invalid('The array', 'an ElementArray (await the call that makes it)', array);
  const path = filePath(file);
  checkOptions(options);
  const { overwrite = true } = options;
  if (typeof overwrite !== 'boolean') throw invalid('overwrite', 'a boolean', overwrite);
  options.signal?.throwIfAborted();
  checkLimit('elements', array.length, 'The array to export');
  assertNoHole(array);

  const elements = array[ELEMENTS];
  const { gate } = options.pool === undefined ? engineFor(elements) : engineOf(options.pool);
  await Gate.guardSteps([...elements.gates, gate], (entered) =>
    writeWholeFile(path, options, (draft) =>
      Meter.over(options, array.length, async (meter) => {
        const run = { ...entered, signal: options.signal, pool: options.pool };
        const { header, dataBytes } = await writeElements(array, draft, run, meter).catch(rethrowCause);
        await withFile(draft, 'resume', async (file) => {
          await writeFully(file, header, 0);
          await fileSystem.truncate(file, header.length + dataBytes);
        });
      }),
    ),
  );
}

/**
 * An element's place depends on the sizes of all before it, which only reading them can tell. So workers
 * guess that all are the size of the first, and only those from a wrong guess onwards are read twice.
 */
async function writeElements(
  array: AnyArray,
  path: string,
  run: JobOptions,
  meter: Meter,
): Promise<{ header: Buffer; dataBytes: number }> {
  const { length } = array;
  if (length === 0)
    return { header: formatNpyHeader(findDtype('float64') as Dtype, array.shape), dataBytes: 0 };

  async function* pieces(first: number, end: number, placement?: Placement): AsyncGenerator<[number, Piece]> {
    const args: ExportArgs = { path, arrayShape: array.shape, placement };
    const write = ownKernel<Piece>('npy/write-piece.js', 'writePiece');
    const part = new Pipeline({
      shape: array.shape,
      sources: [new Stretch(array[ELEMENTS], first, end)],
      stages: [],
    });
    let index = first;
    for await (const piece of part.map(write, { args }).values(run)) yield [index++, piece];
    if (index < end) throw changed();
  }

  let model!: Piece;
  for await ([, model] of pieces(0, 1)) meter.advance();
  const starts = new Float64Array(length + 1);
  starts[1] = model.bytes;
  let rows = model.shape[0] ?? 1;
  let placed = 1;
  const guess = { stride: model.bytes, isIrregular: new Int32Array(new SharedArrayBuffer(4)) };
  for await (const [index, piece] of pieces(1, length, guess)) {
    assertJoins(piece, model, index);
    starts[index + 1] = starts[index] + piece.bytes;
    rows += piece.shape[0] ?? 1;
    if (placed < index || !piece.isWritten) continue;
    placed++;
    meter.advance();
  }
  for await (const [index, piece] of pieces(placed, length, { starts })) {
    assertJoins(piece, model, index);
    if (!piece.isWritten) throw changed();
    meter.advance();
  }
  const shape = joinedShape(model, rows, array.shape);
  return { header: formatNpyHeader(findDtype(model.dtype) as Dtype, shape), dataBytes: starts[length] };
}

function assertNoHole(array: AnyArray): void {
  if (array.assignedCount === array.length) return;
  let index = 0;
  while (array.has(index)) index++;
  const message = `Element ${index} is unassigned, and a .npy file has no holes. Set it, or export a slice without it.`;
  throw failure('ERR_UNASSIGNED', message, { index });
}

function assertJoins({ dtype, shape }: Piece, model: Piece, index: number): void {
  if (dtype !== model.dtype) {
    const message = `Element ${index} has the dtype ${dtype}, but element 0 has ${model.dtype}. A .npy file has one dtype: convert them with map().`;
    throw failure('ERR_SHAPE', message, { index });
  }
  if (shape.length !== model.shape.length || !sameShape(shape.slice(1), model.shape.slice(1))) {
    const message = `Element ${index} has the shape ${show(shape)}, but element 0 has ${show(model.shape)}. To be joined, they may differ in the first axis only.`;
    throw failure('ERR_SHAPE', message, { index });
  }
}

function changed(): Error {
  const message = 'The array changed while it was being exported. Await the export before changing it.';
  return failure('ERR_MODIFIED_DURING_WRITE', message);
}
