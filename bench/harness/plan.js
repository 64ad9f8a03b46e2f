import { parseArgs } from 'node:util';
import { contenderOf, contenders } from '../contenders/index.js';
import { rows } from '../jobs/index.js';
import { KiB } from '../workload/elements.js';
import { withTwins } from './other-checkout.js';

export const usage = `Usage: npm run bench -- [words] [options]

  words          Rows whose name has all these words: "map 64". Commas join filters: "map 64, sum".
  --only a,b     These contenders or variants only: ours,plain or ours:2GiB.
  --against dir  Our entrants only, in turn with themselves on another built checkout.
  --runs n       Runs of each contender (default 5).
  --threads n    Threads for every contender that has them (default 2).
  --quick        Tiny sizes, one run: checks results and saves nothing.
  --report       Run nothing, and print the saved results.
  --chart        Also draw docs/performance.svg from the saved results.
  --list         Print the rows and their contenders.`;

/** Still more than one checksum block, and more than one batch of large elements. */
const QUICK = { bytes: 640 * KiB, count: 20 };

/** @param {string} name @param {string} text */
function positiveInteger(name, text) {
  if (!/^[1-9]\d*$/.test(text)) throw new Error(`--${name} takes a positive integer, not "${text}"`);
  return Number(text);
}

/** @param {string} text */
function wordsOf(text) {
  return text.toLowerCase().match(/[a-z]+|\d+/g) ?? [];
}

/** Turns the command line into options and the rows to run. Throws on bad input. @param {string[]} args */
export function parsePlan(args) {
  const flag = { type: 'boolean' };
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      only: { type: 'string' },
      against: { type: 'string' },
      runs: { type: 'string' },
      threads: { type: 'string', default: '2' },
      ...{ quick: flag, report: flag, chart: flag, list: flag, help: flag },
    },
  });
  if (values.quick && (values.chart || values.report)) {
    throw new Error('--quick measures nothing, so it does not go with --chart or --report');
  }
  if (values.against !== undefined && values.chart) throw new Error('--against does not go with --chart');

  const only = values.only?.split(',');
  const names = (entrant) => [entrant, contenderOf(entrant)];
  const known = new Set(rows.flatMap((row) => row.entrants.flatMap(names)));
  const unknown = only?.find((name) => !known.has(name));
  if (unknown !== undefined) throw new Error(`No contender is called "${unknown}"`);
  const chosen = (entrant) => !only || names(entrant).some((name) => only.includes(name));

  const filters = positionals.join(' ').split(',').map(wordsOf);
  const selection = rows
    .filter((row) => filters.some((words) => words.every((word) => wordsOf(row.name).includes(word))))
    .map((row) => ({ row, entrants: row.entrants.filter(chosen) }))
    .map((selected) => (values.against === undefined ? selected : withTwins(selected)))
    .filter(({ entrants }) => entrants.length > 0);
  if (selection.length === 0) throw new Error('No row matches');

  return {
    ...values,
    selection,
    runs: positiveInteger('runs', values.runs ?? (values.quick ? '1' : '5')),
    threads: positiveInteger('threads', values.threads),
  };
}

/**
 * @param {import('../jobs/index.js').Row} row
 * @param {string} entrant
 * @param {{ threads: number, quick?: boolean }} options
 * @returns {Required<import('../jobs/index.js').Settings>}
 */
export function settingsFor(row, entrant, { threads, quick }) {
  const settings = { threads, passes: 1, copies: 3, ...row.settings, ...row.variants?.[entrant] };
  if (quick) {
    settings.bytes = Math.min(settings.bytes, QUICK.bytes);
    settings.count = Math.min(settings.count, QUICK.count);
  }
  // At least one element for each thread, so that none starts cold.
  const warmUpCount = settings.warmUpCount ?? Math.max(threads, Math.ceil(settings.count / 4));
  const { maxBytes = Infinity } = contenders[contenderOf(entrant)];
  const share = Math.min(1, maxBytes / (settings.bytes * settings.count));
  const scale = (count) => Math.ceil(count * share);
  return {
    ...settings,
    count: scale(settings.count),
    warmUpCount: scale(Math.min(warmUpCount, settings.count)),
  };
}
