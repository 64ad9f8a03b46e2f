import { ownKernel, rethrowCause } from '../../compute/own-kernel.js';
import { namedByKey } from '../../dict/keyed-store.js';
import { NO_NUMBERS, type Summary, statisticsOf } from '../../messages/summary.js';
import { type Command, JSON_OPTION } from '../command.js';
import { Leaves, openElements } from '../leaves.js';
import { longCall, THREADS_OPTION } from '../long-call.js';
import { CODEC_OPTION, readingOptions, withOpen } from '../open-store.js';
import { columns, print, printJson } from '../output.js';

/** `stats <store>` */
export const stats: Command = {
  summary: 'Count, min, max, mean and std of all numbers',
  operands: ['<store>'],
  options: { ...CODEC_OPTION, ...THREADS_OPTION, ...JSON_OPTION },
  examples: ['data --json', 'data --threads 4'],
  run: (call) =>
    longCall(call, async (work) => {
      const [path] = call.operands;
      const summary = await withOpen(
        openElements(path, await readingOptions(call, path, work.pool), { joinsBlocks: true }),
        (array) => {
          if (array.assignedCount === 0) return NO_NUMBERS;
          return array
            .lazy()
            .map(ownKernel<Summary>('cli/summarize.js', 'summarize'))
            .treeReduce(ownKernel<Summary>('cli/summarize.js', 'mergeSummaries'), work)
            .catch(rethrowCause)
            .catch((error) => {
              const keys = array instanceof Leaves && array.paths[error?.index];
              throw keys && !('key' in error) ? namedByKey(error, keys) : error;
            });
        },
      );
      const report = statisticsOf(summary);
      if (call.flag('json')) printJson(report);
      else print(columns(Object.entries(report).map(([name, value]) => [name, String(value ?? 'none')])));
    }),
};
