import { rename } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { formatBytes } from '../../array/describe.js';
import { withWorkspace } from '../../folder/workspace.js';
import { importNpy } from '../../npy/import-npy.js';
import { type Command, JSON_OPTION, WrongCall } from '../command.js';
import { occupantOf, outputPath, replaceStore, storeAt } from '../destination.js';
import { longCall, THREADS_OPTION } from '../long-call.js';
import { withOpen } from '../open-store.js';
import { counted, print, printJson } from '../output.js';

/** `import <files...> <store>` */
export const importCommand: Command = {
  summary: 'Store .npy files as { dtype, shape, data } blocks',
  operands: ['<files...>', '<store>'],
  options: {
    'rows-per-element': {
      value: 'n',
      help: "Rows of a single file's first axis per block (default: about 8 MiB)",
    },
    force: { help: 'Replace an existing store, once the new one is complete' },
    ...THREADS_OPTION,
    ...JSON_OPTION,
  },
  examples: ['data.npy data', 'data.npy data --rows-per-element 1000', 'frames/*.npy frames.store'],
  run: (call) =>
    longCall(call, async (work) => {
      const files = call.operands.slice(0, -1);
      const given = call.operands[files.length];
      const rowsPerElement = call.count('rows-per-element');
      if (rowsPerElement && files.length > 1) throw new WrongCall('--rows-per-element is for a single file.');
      const store = await outputPath(given, files);
      const fill = (path: string): Promise<{ elements: number; diskBytes: number }> =>
        withOpen(
          importNpy(files.length > 1 ? files : files[0], { ...work, ...storeAt(path), rowsPerElement }),
          ({ length, diskBytes }) => ({ elements: length, diskBytes }),
        );

      const occupant = await occupantOf(store);
      if (occupant === 'store' && !call.flag('force'))
        throw new Error(`${given} already exists. Use --force to replace it.`);
      // An empty folder may be a mount point, which no rename can replace.
      const made = await (occupant === 'empty folder'
        ? fill(store)
        : withWorkspace(dirname(store), async (folder) => {
            const draft = join(folder, 'draft');
            if (occupant === 'store') return replaceStore(store, draft, () => fill(draft));
            const filled = await fill(draft);
            await rename(draft, store);
            return filled;
          }));
      if (call.flag('json')) printJson({ store, ...made });
      else
        print([
          `Imported ${counted(made.elements, 'element')} (${formatBytes(made.diskBytes)}) into ${given}`,
        ]);
    }),
};
