import { contenderOf } from '../contenders/index.js';
import { describeMachine } from './report.js';
import { formatNumber } from './units.js';

const COLUMNS = 3;
const MARGIN = 20;
const HEADER_HEIGHT = 78;
const PANEL_WIDTH = 300;
const LABEL_WIDTH = 96;
const BAR_WIDTH = 148;
const LINE_HEIGHT = 19;
const COLORS = { ours: '#1f6feb', limit: '#d8dee4', peer: '#98a3af' };

function text(x, y, content, attributes = '') {
  const escaped = content.replaceAll('&', '&amp;').replaceAll('<', '&lt;');
  return `<text x="${x}" y="${y}" ${attributes}>${escaped}</text>`;
}

function panel({ row, summaries }, left, top) {
  const largest = Math.max(...summaries.map(({ max }) => max));
  const start = left + LABEL_WIDTH;
  const x = (value) => start + Math.round((value / largest) * BAR_WIDTH);
  const bars = summaries.flatMap(({ entrant, median, min, max }, k) => {
    const y = top + 10 + k * LINE_HEIGHT;
    const color = COLORS[contenderOf(entrant)] ?? COLORS.peer;
    return [
      text(start - 6, y + 11, entrant, 'text-anchor="end"'),
      `<rect x="${start}" y="${y}" width="${x(median) - start}" height="14" fill="${color}"/>`,
      `<path d="M${x(min)} ${y + 7}H${x(max)}" stroke="#1f2328"/>`,
      text(x(max) + 5, y + 11, formatNumber(median)),
    ];
  });
  return [text(left, top, row.name, 'font-size="14" font-weight="bold"'), ...bars];
}

/**
 * One panel of bars for each charted row that has figures, as SVG.
 * @param {import('../jobs/index.js').Row[]} rows
 * @param {import('./results.js').Results} results
 * @param {number} threads
 */
export function renderChart(rows, results, threads) {
  const panels = rows
    .filter((row) => row.charted)
    .map((row) => ({ row, summaries: results.summarize(row) }))
    .filter(({ summaries }) => summaries.length > 0);
  if (panels.length === 0) throw new Error('There are no saved results to chart');

  const shapes = [];
  let top = HEADER_HEIGHT;
  for (let first = 0; first < panels.length; first += COLUMNS) {
    const line = panels.slice(first, first + COLUMNS);
    shapes.push(...line.flatMap((content, k) => panel(content, MARGIN + k * PANEL_WIDTH, top)));
    top += 40 + LINE_HEIGHT * Math.max(...line.map(({ summaries }) => summaries.length));
  }
  const [width, height] = [2 * MARGIN + COLUMNS * PANEL_WIDTH, top - MARGIN];
  const title = 'Throughput in MiB/s, by job and element size (longer is better)';
  const caption = `Bars are medians, lines span all runs, and each panel has its own scale. ${describeMachine(threads)}.`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="#1f2328">`,
    `<title>${title}</title>`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    text(MARGIN, 28, title, 'font-size="17" font-weight="bold"'),
    text(MARGIN, 47, caption, 'fill="#59636e"'),
    ...shapes,
    '</svg>\n',
  ].join('\n');
}
