import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { show as quote } from '../../errors/errors.js';
import { writeWhole } from '../../folder/write-whole.js';
import { concat, type Tensor } from '../../tensor/index.js';
import { inParallel, Subcommand, WrongCall } from '../command.js';
import { adviseForce, outputPath } from '../destination.js';
import { formatArray } from '../display/format-array.js';
import { drawHeatMap } from '../display/heat-map.js';
import { readToPrint, selected, withTensor } from '../open-tensor.js';
import { listsOf, print, printJson } from '../output.js';

/** The most cells along a side of a heat map. */
const MAX_CELLS = 1024;

/** `show <in> [selection]` */
export const show = new Subcommand('show <in> [selection]', 'Print values, as NumPy does', [
  "data.npy '0, :10'",
  'climate.zarr --key temperature',
])
  .allowLeadingMinus()
  .addOptions('key', 'codec', 'threads', 'json')
  .action(
    inParallel(([input, selection], options, work) =>
      withTensor(input, options, work, async (whole) => {
        const tensor = selected(whole, selection);
        const [block] = await readToPrint([tensor], options.json, work);
        if (options.json) printJson({ dtype: block.dtype, shape: block.shape, values: listsOf(block) });
        else print(formatArray(block, tensor.shape));
      }),
    ),
  );

/** `plot <in> [selection] <out.png>` */
export const plot = new Subcommand('plot <in> [selection] <out.png>', 'Draw a heat map with a colour scale', [
  'data.npy data.png',
  "climate.zarr '0, :, :' first-day.png --key temperature",
])
  .allowLeadingMinus()
  .addOptions('key', 'force', 'codec', 'threads', 'json')
  .action(
    inParallel(async ([input, ...rest], options, work) => {
      const [given, selection] = rest.reverse();
      if (!/\.png$/i.test(given))
        throw new WrongCall(`The picture's name must end in .png, but it is ${quote(given)}.`);
      const file = await outputPath(given, [input]);
      await withTensor(input, options, work, async (whole) => {
        const matrix = asMatrix(selected(whole, selection));
        let scale: { min?: number; max?: number } = {};
        await writeWhole(file, { overwrite: options.force ?? false }, async (folder) => {
          const { png, ...range } = drawHeatMap(await shrunk(matrix).read(work), matrix.shape);
          scale = range;
          const draft = join(folder, 'draft');
          await writeFile(draft, png);
          return draft;
        }).catch(adviseForce(given));
        if (options.json)
          printJson({ file, shape: matrix.shape, min: scale.min ?? null, max: scale.max ?? null });
        else print([`Plotted ${matrix.shape.join(' × ')} values to ${given}`]);
      });
    }),
  );

/** Axes of length 1 are dropped as needed, and a vector is one row. */
function asMatrix(tensor: Tensor): Tensor {
  const shape = `[${tensor.shape.join(', ')}]`;
  if (tensor.size === 0) throw new Error(`There is nothing to plot: the shape is ${shape}.`);
  if (tensor.dtype.startsWith('complex'))
    throw new Error('Complex numbers have no order, so they have no colour scale.');
  if (tensor.ndim === 2) return tensor;
  const lengths = tensor.shape.filter((length) => length > 1);
  if (lengths.length <= 2) return tensor.reshape([1, 1, ...lengths].slice(-2));
  const example = tensor.shape.map((_, axis) => (axis < tensor.ndim - 2 ? '0' : ':')).join(', ');
  throw new WrongCall(
    `A heat map has two axes, and the shape is ${shape}. Give a selection such as '${example}'.`,
  );
}

/** A matrix of at most {@link MAX_CELLS} a side, in which each value is the mean of a rectangle. It is one pass. */
function shrunk(matrix: Tensor): Tensor {
  if (matrix.shape.every((length) => length <= MAX_CELLS)) return matrix;
  const [bands, strips] = matrix.shape.map(equalCells);
  const rows = bands.map((band) =>
    strips.map((strip) =>
      matrix
        .select([band.range, strip.range])
        .astype('float64')
        .reshape([band.count, band.size, strip.count, strip.size])
        .mean({ axis: [1, 3], skipNaN: true }),
    ),
  );
  return concat(rows.map((row) => concat(row, { axis: 1 })));
}

/** Cuts an axis into a run of equal cells, and then a shorter last cell if there is a remainder. */
function equalCells(
  length: number,
): { range: { start: number; end: number }; count: number; size: number }[] {
  const size = Math.ceil(length / MAX_CELLS);
  const cut = length - (length % size);
  const cells = [{ range: { start: 0, end: cut }, count: cut / size, size }];
  return cut === length
    ? cells
    : [...cells, { range: { start: cut, end: length }, count: 1, size: length - cut }];
}
