import { ELEMENTS } from '../../array/access.js';
import { withStage } from '../../compute/computation.js';
import { Job } from '../../compute/job.js';
import { builtinCall } from '../../compute/kernel.js';
import { namedByKey } from '../../errors/errors.js';
import { NO_NUMBERS, type Summary, statisticsOf } from '../../messages/summary.js';
import { inParallel, OPTIONS, Subcommand } from '../command.js';
import { Leaves, openElements, readingOptions, withOpen } from '../open-store.js';
import { columns, print, printJson } from '../output.js';

/** `stats <store>` */
export const stats = new Subcommand('stats <store>', 'Count, min, max, mean and std of all numbers', [
  'data --json',
  'data --threads 4',
])
  .addOption(OPTIONS.codec)
  .addOption(OPTIONS.threads)
  .addOption(OPTIONS.json)
  .action(
    inParallel(async ([path], options, work) => {
      const summary = await withOpen(
        openElements(path, await readingOptions(path, options.codec, work.pool), { joinsBlocks: true }),
        (array) => {
          if (array.assignedCount === 0) return NO_NUMBERS;
          const elements = { shape: array.shape, sources: [array[ELEMENTS]], stages: [] };
          const summaries = withStage(elements, 'map', builtinCall('cli/summarize.js', 'summarize'));
          const combine = builtinCall('cli/summarize.js', 'mergeSummaries');
          return Job.run(summaries, { combine }, work, (job) => job.reduce() as Promise<Summary>).catch(
            (error) => {
              const keys = array instanceof Leaves && array.paths[error?.index];
              throw keys && !('key' in error) ? namedByKey(error, keys) : error;
            },
          );
        },
      );
      const report = statisticsOf(summary);
      if (options.json) printJson(report);
      else print(columns(Object.entries(report).map(([name, value]) => [name, String(value ?? 'none')])));
    }),
  );
