import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { contenderOf } from '../contenders/index.js';
import { copyBenchmarkFor } from './other-checkout.js';
import { locate } from './peers.js';
import { settingsFor } from './plan.js';
import { runTrial } from './trial-runner.js';

/**
 * Runs the plan row by row. A row's entrants take turns, and each round starts with the next one, so
 * that neither a noisy minute nor a fixed predecessor favours any. An entrant that fails or is
 * skipped loses its saved figures for that row.
 * @param {ReturnType<typeof import('./plan.js').parsePlan>} plan
 * @param {{ results?: import('./results.js').Results, scratch: string, signal: AbortSignal }} context
 */
export async function measure(plan, context) {
  mkdirSync(context.scratch, { recursive: true });
  const shared = mkdtempSync(join(context.scratch, 'shared-'));
  let other;
  try {
    if (plan.against !== undefined) other = copyBenchmarkFor(plan.against, context.scratch);
    return await measureRows(plan, { ...context, shared, other });
  } finally {
    for (const folder of [shared, other]) if (folder) rmSync(folder, { recursive: true, force: true });
  }
}

async function measureRows(plan, { results, scratch, shared, other, signal }) {
  const date = new Date().toISOString();
  const names = new Set(plan.selection.flatMap(({ entrants }) => entrants.map(contenderOf)));
  const located = new Map([...names].map((name) => [name, locate(name)]));
  const tally = { passed: 0, failed: 0, skipped: 0 };

  for (const { row, entrants } of plan.selection) {
    const started = performance.now();
    const running = new Map(entrants.map((entrant) => [entrant, []]));
    const drop = (entrant, outcome, reason) => {
      console.error(`${row.name}: ${entrant} ${outcome}: ${reason}`);
      tally[outcome]++;
      running.delete(entrant);
    };

    for (let round = 0; round < plan.runs; round++) {
      for (const entrant of entrants.map((_, k) => entrants[(k + round) % entrants.length])) {
        const settings = settingsFor(row, entrant, plan);
        if (!running.has(entrant) || round >= (settings.maxRuns ?? plan.runs)) continue;
        const { python, missing } = located.get(contenderOf(entrant));
        try {
          const outcome = missing
            ? { skipped: missing }
            : await runTrial(row, entrant, settings, { scratch, shared, other, python, signal });
          if ('skipped' in outcome) drop(entrant, 'skipped', outcome.skipped);
          else running.get(entrant).push(outcome.value);
        } catch (error) {
          signal.throwIfAborted();
          drop(entrant, 'failed', error.message);
        }
      }
    }

    for (const entrant of entrants) {
      const values = running.get(entrant);
      const { version } = located.get(contenderOf(entrant));
      results?.set(
        row,
        entrant,
        values && { values, date, version, settings: settingsFor(row, entrant, plan) },
      );
    }
    tally.passed += running.size;
    const seconds = ((performance.now() - started) / 1000).toFixed(1);
    console.error(`${row.name}: ${running.size} of ${entrants.length} checked in ${seconds} s`);
  }
  return tally;
}
