import { formatBytes } from '../../array/describe.js';
import { SerializedElementArray } from '../../array/serialized-element-array.js';
import { FORMAT_VERSION } from '../../storage/body-layout.js';
import { type Command, JSON_OPTION } from '../command.js';
import { AS_STORED, assignedIn, openAnyStore, withOpen } from '../open-store.js';
import { columns, print, printJson } from '../output.js';

/** `info <store>` */
export const info: Command = {
  summary: 'Describe a store, reading no element',
  operands: ['<store>'],
  options: JSON_OPTION,
  examples: ['data', 'data --json'],
  run: (call) =>
    withOpen(openAnyStore(call.operands[0], { readOnly: true, codec: AS_STORED }), (store) => {
      const { pathname, diskBytes, attributes } = store;
      const assignedCount = assignedIn(store);
      const facts =
        store instanceof SerializedElementArray
          ? { kind: 'array', shape: store.shape, length: store.length }
          : { kind: 'dict', layout: store.layout };
      // A store of any other version does not open.
      const formatVersion = FORMAT_VERSION;
      if (call.flag('json'))
        return printJson({ pathname, ...facts, assignedCount, diskBytes, attributes, formatVersion });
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
          ['size', formatBytes(diskBytes)],
          ['attributes', JSON.stringify(attributes)],
          ['format version', String(formatVersion)],
        ]),
      );
    }),
};
