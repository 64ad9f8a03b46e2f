import { rename, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { formatBytes } from '../../array/describe.js';
import { codeOf } from '../../errors/errors.js';
import { withWorkspace } from '../../folder/folder.js';
import { SerializedElementArray } from '../../index.js';
import { exportNpy, importNpy } from '../../npy/index.js';
import {
  type CommonOptions,
  count,
  inParallel,
  OPTIONS,
  Subcommand,
  valueOption,
  WrongCall,
} from '../command.js';
import { occupantOf, outputPath, replaceStore, storeAt } from '../destination.js';
import { openAnyStore, readingOptions, withOpen } from '../open-store.js';
import { counted, print, printJson } from '../output.js';

/** `import <files...> <store>` */
export const importCommand = new Subcommand(
  'import <files...> <store>',
  'Store .npy files as { dtype, shape, data } blocks',
  ['data.npy data', 'data.npy data --rows-per-element 1000', 'frames/*.npy frames.store'],
)
  .addOption(
    valueOption(
      '--rows-per-element <n>',
      "Rows of a single file's first axis per block (default: about 8 MiB)",
      count,
    ),
  )
  .addOption(OPTIONS.force)
  .addOption(OPTIONS.threads)
  .addOption(OPTIONS.json)
  .action(
    inParallel(async (operands, options: CommonOptions & { rowsPerElement?: number }, work) => {
      const files = operands.slice(0, -1);
      const given = operands[files.length];
      const { rowsPerElement } = options;
      if (rowsPerElement && files.length > 1) throw new WrongCall('--rows-per-element is for a single file.');
      const store = await outputPath(given, files);
      const fill = (path: string): Promise<{ elements: number; diskBytes: number }> =>
        withOpen(
          importNpy(files.length > 1 ? files : files[0], { ...work, ...storeAt(path), rowsPerElement }),
          ({ length, diskBytes }) => ({ elements: length, diskBytes }),
        );

      const occupant = await occupantOf(store);
      if (occupant === 'store' && !options.force)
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
      if (options.json) printJson({ store, ...made });
      else
        print([
          `Imported ${counted(made.elements, 'element')} (${formatBytes(made.diskBytes)}) into ${given}`,
        ]);
    }),
  );

/** `export <store> <file>` */
export const exportCommand = new Subcommand(
  'export <store> <file>',
  "Join a store's blocks into a .npy file",
  ['scaled scaled.npy', 'scaled scaled.npy --force'],
)
  .addOption(OPTIONS.force)
  .addOption(OPTIONS.codec)
  .addOption(OPTIONS.threads)
  .addOption(OPTIONS.json)
  .action(
    inParallel(async ([source, given], options, work) => {
      const file = await outputPath(given, [source]);
      await withOpen(
        openAnyStore(source, await readingOptions(source, options.codec, work.pool)),
        async (array) => {
          if (!(array instanceof SerializedElementArray)) {
            throw new Error(
              `${source} holds a dictionary, and a .npy file has no keys. Only an array can be exported.`,
            );
          }
          await exportNpy(array, file, { ...work, overwrite: options.force ?? false }).catch(
            (error: unknown) => {
              throw codeOf(error) === 'EEXIST'
                ? new Error(`${given} already exists. Use --force to replace it.`)
                : error;
            },
          );
        },
      );
      const { size } = await stat(file);
      if (options.json) printJson({ file, bytes: size });
      else print([`Exported ${formatBytes(size)} to ${given}`]);
    }),
  );
