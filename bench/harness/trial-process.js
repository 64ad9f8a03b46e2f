// One trial of one entrant: set up, warm up, time, check. The last line of output is the outcome, as JSON.
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { contenderOf } from '../contenders/index.js';
import { rows } from '../jobs/index.js';
import { touchFreeMemory, Unavailable } from './page-cache.js';

const request = JSON.parse(process.argv[2]);
const row = rows.find(({ name }) => name === request.row);
const load = () => import(`../contenders/${contenderOf(request.entrant)}.js`);

/**
 * @template T
 * @param {import('../jobs/index.js').Settings} settings
 * @param {(steps: import('../jobs/index.js').Steps) => Promise<T>} use
 */
async function withSteps(settings, use) {
  const folder = mkdtempSync(join(request.folder, 'pass-'));
  const resources = [];
  const defer = (resource) => {
    resources.unshift(resource);
    return resource;
  };
  const open = async () => defer(await (await load()).open(folder, settings));
  const outcome = await use(
    await row.prepare({ ...settings, folder, shared: request.shared, load, open, defer }),
  );
  for (const resource of resources) await resource.close();
  rmSync(folder, { recursive: true });
  return outcome;
}

async function trial() {
  const { settings } = request;
  // The set-up's own dirty pages are too few and too young for write-back to start during the run.
  return withSteps(settings, async (steps) => {
    // After the set-up, which is long enough for a contender to give its idle memory back.
    if (settings.warmUpCount > 0) {
      await withSteps({ ...settings, count: settings.warmUpCount }, (warmUp) => warmUp.run());
    }
    globalThis.gc();
    touchFreeMemory(request.folder, request.ballastBytes);
    const start = performance.now();
    const result = await steps.run();
    const seconds = (performance.now() - start) / 1000;
    const figure = steps.figure?.();
    await steps.check(result);
    return { seconds, figure };
  });
}

const outcome = await trial().catch((error) => {
  if (error instanceof Unavailable) return { skipped: error.message };
  throw error;
});
// Some contenders keep their threads alive.
process.stdout.write(`${JSON.stringify(outcome)}\n`, () => process.exit());
