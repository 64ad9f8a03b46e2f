import { availableParallelism, cpus, totalmem, type } from 'node:os';
import { contenderOf, contenders } from '../contenders/index.js';
import { formatBytes } from '../workload/elements.js';
import { judge } from './targets.js';
import { formatNumber, units } from './units.js';

/** @param {string[]} header @param {string[][]} lines */
function table(header, lines) {
  if (lines.length === 0) return '';
  const widths = header.map((_, k) => Math.max(3, ...[header, ...lines].map((cells) => cells[k].length)));
  return [header, widths.map((width) => '-'.repeat(width)), ...lines]
    .map((cells) => `| ${cells.map((cell, k) => cell.padEnd(widths[k])).join(' | ')} |`)
    .join('\n');
}

/** @param {number} threads */
export function describeMachine(threads) {
  const hardware = `${cpus()[0]?.model}, ${availableParallelism()} cores, ${formatBytes(totalmem())}`;
  return `${hardware}, ${type()}, Node ${process.versions.node}, ${threads} threads`;
}

function figureLines({ row, summaries }) {
  const lead = summaries.find(({ entrant }) => entrant === row.entrants[0]);
  return summaries.map(({ entrant, median, min, max, values, settings }, k) => {
    const ratio = units[row.unit].higherIsBetter ? lead?.median / median : median / lead?.median;
    return [
      k === 0 ? row.name : '',
      entrant,
      formatNumber(settings.count),
      `${formatNumber(median)} ${row.unit}`,
      `${formatNumber(min)}–${formatNumber(max)}`,
      `${values.length}`,
      lead && lead.entrant !== entrant ? `${formatNumber(ratio)}×` : '',
    ];
  });
}

/**
 * The figures, the targets and the contenders, as Markdown.
 * @param {import('../jobs/index.js').Row[]} rows
 * @param {import('./results.js').Results} results
 * @param {number} threads
 */
export function renderReport(rows, results, threads) {
  const measured = rows.map((row) => ({ row, summaries: results.summarize(row) }));
  const targetLines = measured.flatMap(({ row, summaries }) =>
    (row.targets ?? []).map((target) => {
      const { goal, measured, verdict } = judge(row, target, summaries);
      return [row.name, goal, measured, verdict];
    }),
  );
  const versions = new Map(
    measured.flatMap(({ summaries }) =>
      summaries.map(({ entrant, version }) => [contenderOf(entrant), version]),
    ),
  );
  const contenderLines = Object.entries(contenders)
    .filter(([name]) => versions.has(name))
    .map(([name, { checksum, atomic, usage }]) => [
      `${name} ${versions.get(name) ?? ''}`,
      checksum,
      atomic,
      usage,
    ]);
  return [
    `${describeMachine(threads)}. "Lead" is how many times better the job's first contender is; under 1, it loses.`,
    table(['Job', 'Contender', 'Elements', 'Median', 'Range', 'Runs', 'Lead'], measured.flatMap(figureLines)),
    table(['Job', 'Target', 'Measured', 'Verdict'], targetLines),
    table(['Contender', 'Checksum', 'Atomic writes', 'Used with'], contenderLines),
  ]
    .filter(Boolean)
    .join('\n\n');
}
