// The benchmark's command line. Tables go to standard output and progress to standard error.
import { writeFileSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { renderChart } from './harness/chart.js';
import { measure } from './harness/measure.js';
import { parsePlan, usage } from './harness/plan.js';
import { renderReport } from './harness/report.js';
import { Results } from './harness/results.js';
import { rows } from './jobs/index.js';

const root = fileURLToPath(new URL('../', import.meta.url));
// Data goes here too, because the system's temporary folder may be held in memory.
const output = join(root, '.output', 'bench');

const interruption = new AbortController();
const { signal } = interruption;
for (const name of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(name, () => interruption.abort(name));

/** @param {ReturnType<typeof parsePlan>} plan @returns {Promise<boolean>} Whether every result was right. */
async function run(plan) {
  if (plan.help) {
    console.log(usage);
    return true;
  }
  if (plan.list) {
    for (const { row, entrants } of plan.selection) console.log(`${row.name}: ${entrants.join(', ')}`);
    return true;
  }
  if (plan.quick) {
    const { passed, failed, skipped } = await measure(plan, { scratch: output, signal });
    console.log(`bench: ${passed} passed, ${failed} failed, ${skipped} skipped`);
    return failed === 0;
  }

  const file = plan.against === undefined ? 'results.json' : 'against.json';
  const results = new Results(join(output, file), plan.threads);
  const { failed } = plan.report ? { failed: 0 } : await measure(plan, { results, scratch: output, signal });
  const selected = plan.selection.map(({ row }) => row);
  console.log(renderReport(selected, results, plan.threads));
  if (plan.chart)
    writeFileSync(join(root, 'docs', 'performance.svg'), renderChart(rows, results, plan.threads));
  return failed === 0;
}

try {
  process.exitCode = (await run(parsePlan(process.argv.slice(2)))) ? 0 : 1;
} catch (error) {
  if (!signal.aborted) console.error(`${error.message}\nSee \`npm run bench -- --help\`.`);
  process.exitCode = signal.aborted ? 128 + constants.signals[signal.reason] : 2;
}
