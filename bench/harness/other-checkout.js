// `--against`: our entrants take turns with themselves on another build of the library.
import { cpSync, existsSync, mkdirSync, mkdtempSync, symlinkSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { contenderOf } from '../contenders/index.js';
import { units } from './units.js';

const root = fileURLToPath(new URL('../../', import.meta.url));

/** A difference that the machine's noise easily explains. */
const NOISE = 1.1;

/**
 * The row with only our entrants, each followed by its twin on the other build, and with the target of not falling behind.
 * @param {{ row: import('../jobs/index.js').Row, entrants: string[] }} selected
 */
export function withTwins({ row, entrants: all }) {
  const ours = all.filter((entrant) => contenderOf(entrant) === 'ours');
  const twinOf = (entrant) => (entrant === 'ours' ? 'ours:other' : `${entrant}-other`);
  const entrants = ours.flatMap((entrant) => [entrant, twinOf(entrant)]);
  const twins = ours.map((entrant) => [twinOf(entrant), { ...row.variants?.[entrant], isOther: true }]);
  const bound = units[row.unit].higherIsBetter ? { min: 1 / NOISE } : { max: NOISE };
  const targets = ours.map((of) => ({ of, against: [twinOf(of)], ...bound }));
  const variants = { ...row.variants, ...Object.fromEntries(twins) };
  return { row: { ...row, entrants, variants, targets }, entrants };
}

/**
 * Makes a folder that holds this checkout's benchmark and the other's library, so that no job needs to know.
 * @param {string} checkout
 * @param {string} scratch A folder within this checkout, whose packages are then found too.
 */
export function copyBenchmarkFor(checkout, scratch) {
  const built = resolve(checkout, 'dist');
  if (!existsSync(join(built, 'src', 'index.js'))) throw new Error(`${checkout} is not a built checkout`);
  mkdirSync(scratch, { recursive: true });
  const copy = mkdtempSync(join(scratch, 'other-'));
  const filter = (path) => basename(path) !== 'node_modules';
  for (const name of ['bench', 'test/support', 'docs/examples', '.ci', 'package.json']) {
    cpSync(join(root, name), join(copy, name), { recursive: true, filter });
  }
  symlinkSync(built, join(copy, 'dist'), 'junction');
  return copy;
}
