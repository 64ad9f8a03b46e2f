import { formatNumber, units } from './units.js';

/** @param {import('../jobs/index.js').Target} target @param {string} suffix */
function describeBounds({ min, max }, suffix) {
  const bound = (value) => `${formatNumber(value)}${suffix}`;
  if (min !== undefined && max !== undefined) return `${bound(min)} to ${bound(max)}`;
  return min === undefined ? `at most ${bound(max)}` : `at least ${bound(min)}`;
}

/**
 * Compares a row's medians with one of its targets.
 * @param {import('../jobs/index.js').Row} row
 * @param {import('../jobs/index.js').Target} target
 * @param {{ entrant: string, median: number, date: string }[]} summaries
 * @returns {{ goal: string, measured: string, verdict: string }}
 */
export function judge(row, target, summaries) {
  const { of = 'ours', against = [], min = 0, max = Number.POSITIVE_INFINITY } = target;
  const suffix = against.length > 0 ? '×' : ` ${row.unit}`;
  const rivalNames = against.length > 1 ? `the best of ${against.join(', ')}` : against.join();
  const goal = `${of} ${describeBounds(target, suffix)} ${rivalNames}`.trim();

  const direction = units[row.unit].higherIsBetter ? -1 : 1;
  const subject = summaries.find(({ entrant }) => entrant === of);
  const rivals = summaries.filter(({ entrant }) => against.includes(entrant));
  const [best] = rivals.toSorted((a, b) => direction * (a.median - b.median));
  if (!subject || (against.length > 0 && !best)) return { goal, measured: '', verdict: 'not measured' };

  const value = subject.median / (best?.median ?? 1);
  const absent = against.filter((name) => !rivals.some(({ entrant }) => entrant === name));
  const caveats = [
    absent.length > 0 && `without ${absent.join(', ')}`,
    best && best.date !== subject.date && 'not interleaved',
  ].filter(Boolean);
  return {
    goal,
    measured: `${formatNumber(value)}${suffix} ${best?.entrant ?? ''}`.trim(),
    verdict: `${value >= min && value <= max ? 'met' : '**missed**'}${caveats.length > 0 ? ` (${caveats.join('; ')})` : ''}`,
  };
}
