import type { Block, Shape } from '../../index.js';
import { CHARACTER, type Colour, Picture } from './picture.js';

/** A labelled mark, this many pixels along an axis. */
interface Tick {
  at: number;
  label: string;
}

/** Evenly spaced colours of the viridis scale, which also reads in grey and for the colour-blind. */
const SCALE: Colour[] = [
  [68, 1, 84],
  [71, 45, 123],
  [59, 82, 139],
  [44, 114, 142],
  [33, 145, 140],
  [40, 174, 128],
  [94, 201, 98],
  [173, 220, 48],
  [253, 231, 37],
];
const NAN_COLOUR = [200, 200, 200];
const INK = [0, 0, 0];

/** Small grids are enlarged to about this many pixels on their longer side, and at least so many on the other. */
const LONG_SIDE = 640;
const SHORT_SIDE = 160;
const MARGIN = 16;
const TICK = 6;
const BAR_WIDTH = 20;

/**
 * Draws a grid of values, with positions along its edges and a colour scale beside it. The scale runs from the
 * least finite value to the greatest, which are undefined if there is none.
 * @param shape The rows and columns that the grid stands for.
 */
export function drawHeatMap(grid: Block, shape: Shape): { png: Buffer; min?: number; max?: number } {
  const values = Float64Array.from<number | bigint>(grid.data, Number);
  const finite = values.filter(Number.isFinite);
  const min = finite.reduce((a, b) => Math.min(a, b), Infinity);
  const max = finite.reduce((a, b) => Math.max(a, b), -Infinity);
  // In halves, as the whole range may overflow.
  const shareOf = (value: number): number =>
    value === min && min === max ? 0.5 : (value / 2 - min / 2) / Math.max(max / 2 - min / 2, 0);

  const [rows, columns] = grid.shape;
  const zoom = Math.max(1, Math.floor(LONG_SIDE / Math.max(rows, columns)));
  const [cellHeight, cellWidth] = grid.shape.map((cells) => Math.max(zoom, Math.ceil(SHORT_SIDE / cells)));
  const [height, width] = [rows * cellHeight, columns * cellWidth];
  const rowTicks = positionTicks(shape[0], height, 4 * CHARACTER.height);
  const columnTicks = positionTicks(shape[1], width, (String(shape[1]).length + 3) * CHARACTER.width);
  const scaleTicks = (finite.length > 0 ? scaleLabels(min, max, height) : []).map((label) => ({
    at: Math.round((1 - clamp(shareOf(min === max ? min : Number(label)))) * (height - 1)),
    label,
  }));

  const left = MARGIN + widthOf(rowTicks) + 2 * TICK;
  const bar = left + width + 2 * MARGIN;
  const picture = new Picture(
    bar + BAR_WIDTH + 2 * TICK + widthOf(scaleTicks) + MARGIN,
    height + 2 * MARGIN + 2 * TICK + CHARACTER.height,
  );
  for (const [n, value] of values.entries()) {
    const colour = Number.isNaN(value)
      ? NAN_COLOUR
      : colourAt(Number.isFinite(value) ? shareOf(value) : value);
    const [x, y] = [(n % columns) * cellWidth, Math.floor(n / columns) * cellHeight];
    picture.fill(left + x, MARGIN + y, cellWidth, cellHeight, colour);
  }
  for (let y = 0; y < height; y++)
    picture.fill(bar, MARGIN + y, BAR_WIDTH, 1, colourAt(1 - y / (height - 1)));
  for (const tick of rowTicks) {
    picture.fill(left - TICK, MARGIN + tick.at, TICK, 1, INK);
    picture.write(
      tick.label,
      left - 2 * TICK - widthOf([tick]),
      MARGIN + tick.at - CHARACTER.height / 2,
      INK,
    );
  }
  for (const tick of columnTicks) {
    picture.fill(left + tick.at, MARGIN + height, 1, TICK, INK);
    picture.write(tick.label, left + tick.at - widthOf([tick]) / 2, MARGIN + height + 2 * TICK, INK);
  }
  for (const { at, label } of scaleTicks) {
    picture.fill(bar + BAR_WIDTH, MARGIN + at, TICK, 1, INK);
    picture.write(label, bar + BAR_WIDTH + 2 * TICK, MARGIN + at - CHARACTER.height / 2, INK);
  }
  return { png: picture.toPng(), ...(finite.length > 0 ? { min, max } : {}) };
}

function clamp(share: number): number {
  return Math.min(Math.max(share || 0, 0), 1);
}

function colourAt(share: number): Colour {
  const place = clamp(share) * (SCALE.length - 1);
  const [below, above] = [SCALE[Math.floor(place)], SCALE[Math.ceil(place)]];
  return below.map((channel, n) => Math.round(channel + (above[n] - channel) * (place % 1)));
}

/** The least of 1, 2 and 5 times a power of ten that is at least this large. */
function roundStep(least: number): number {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
}

/** Round positions, marked at the middle of their cells. */
function positionTicks(length: number, pixels: number, spacing: number): Tick[] {
  const step = roundStep(Math.max(1, (length * spacing) / pixels));
  return Array.from({ length: Math.ceil(length / step) }, (_, n) => ({
    at: Math.floor(((n * step + 0.5) / length) * pixels),
    label: String(n * step),
  }));
}

/** Both ends of the scale, and the round values between them that have room. */
function scaleLabels(min: number, max: number, pixels: number): string[] {
  const perPixel = max / pixels - min / pixels;
  const digits = Math.ceil(Math.log10(Math.max(-min, max) / perPixel)) + 1;
  const label = (value: number): string => {
    const near = Number(value.toPrecision(Math.min(digits || 6, min === max ? 6 : 17)));
    const shown = Number.isFinite(near) ? near : value;
    const [plain, scientific] = [String(shown), shown.toExponential()];
    return plain.length > scientific.length + 2 ? scientific : plain;
  };
  const labels = new Set([label(min), label(max)]);
  const [step, room] = [roundStep(3 * CHARACTER.height * perPixel), 1.5 * CHARACTER.height * perPixel];
  for (let n = 0; step > 0 && n < pixels; n++) {
    const value = (Math.ceil(min / step) + n) * step;
    if (value > min + room && value < max - room) labels.add(label(value));
  }
  return [...labels];
}

function widthOf(ticks: Tick[]): number {
  return Math.max(0, ...ticks.map(({ label }) => label.length * CHARACTER.width));
}
