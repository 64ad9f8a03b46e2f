import { stat } from 'node:fs/promises';
import { formatBytes } from '../../array/describe.js';
import { SerializedElementArray } from '../../array/serialized-element-array.js';
import { codeOf } from '../../errors/errors.js';
import { exportNpy } from '../../npy/export-npy.js';
import { type Command, JSON_OPTION } from '../command.js';
import { outputPath } from '../destination.js';
import { longCall, THREADS_OPTION } from '../long-call.js';
import { CODEC_OPTION, openAnyStore, readingOptions, withOpen } from '../open-store.js';
import { print, printJson } from '../output.js';

/** `export <store> <file>` */
export const exportCommand: Command = {
  summary: "Join a store's blocks into a .npy file",
  operands: ['<store>', '<file>'],
  options: {
    force: { help: 'Replace an existing file, once the new one is complete' },
    ...CODEC_OPTION,
    ...THREADS_OPTION,
    ...JSON_OPTION,
  },
  examples: ['scaled scaled.npy', 'scaled scaled.npy --force'],
  run: (call) =>
    longCall(call, async (work) => {
      const [source, given] = call.operands;
      const file = await outputPath(given, [source]);
      await withOpen(openAnyStore(source, await readingOptions(call, source, work.pool)), async (array) => {
        if (!(array instanceof SerializedElementArray)) {
          throw new Error(
            `${source} holds a dictionary, and a .npy file has no keys. Only an array can be exported.`,
          );
        }
        await exportNpy(array, file, { ...work, overwrite: call.flag('force') }).catch((error: unknown) => {
          throw codeOf(error) === 'EEXIST'
            ? new Error(`${given} already exists. Use --force to replace it.`)
            : error;
        });
      });
      const { size } = await stat(file);
      if (call.flag('json')) printJson({ file, bytes: size });
      else print([`Exported ${formatBytes(size)} to ${given}`]);
    }),
};
