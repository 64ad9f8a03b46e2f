import { formatBytes } from '../../array/describe.js';
import { readManifest } from '../../folder/manifest.js';
import { SerializedElementArray } from '../../index.js';
import { type CommonOptions, OPTIONS, Subcommand } from '../command.js';
import { AS_STORED, assignedIn, openAnyStore, withOpen } from '../open-store.js';
import { columns, print, printJson } from '../output.js';

/** `info <store>` */
export const info = new Subcommand('info <store>', 'Describe a store, reading no element', [
  'data',
  'data --json',
])
  .addOption(OPTIONS.json)
  .action(([path]: string[], options: CommonOptions) =>
    withOpen(openAnyStore(path, { readOnly: true, codec: AS_STORED }), async (store) => {
      const { pathname, diskBytes, attributes } = store;
      const assignedCount = assignedIn(store);
      const facts =
        store instanceof SerializedElementArray
          ? { kind: 'array', shape: store.shape, length: store.length }
          : { kind: 'dict', layout: store.layout };
      const { version: formatVersion, compression } = await readManifest(pathname);
      if (options.json)
        return printJson({
          pathname,
          ...facts,
          assignedCount,
          diskBytes,
          attributes,
          compression,
          formatVersion,
        });
      const contents: [string, string][] = facts.shape
        ? [
            ['shape', `[${facts.shape.join(', ')}]`],
            ['assigned', `${assignedCount} of ${facts.length}`],
          ]
        : [
            ['layout', facts.layout],
            ['keys', String(assignedCount)],
          ];
      print(
        columns([
          ['store', pathname],
          ['kind', facts.kind],
          ...contents,
          ['size', formatBytes(diskBytes) + (compression ? `, compressed with ${compression.codec}` : '')],
          ['attributes', JSON.stringify(attributes)],
          ['format version', String(formatVersion)],
        ]),
      );
    }),
  );
