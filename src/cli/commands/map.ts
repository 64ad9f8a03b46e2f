import { mkdir } from 'node:fs/promises';
import { resolve } from 'node:path';
import { SerializedElementArray } from '../../array/serialized-element-array.js';
import { kernel } from '../../compute/kernel.js';
import type { Progress } from '../../compute/progress.js';
import type { SerializedElementDict } from '../../dict/serialized-element-dict.js';
import { messageOf } from '../../errors/errors.js';
import type { Contents } from '../../folder/manifest.js';
import { removeTree } from '../../folder/remove-tree.js';
import { createStore } from '../../store/life-cycle.js';
import { moduleUrl } from '../../values/load-module.js';
import { type Call, type Command, JSON_OPTION, WrongCall } from '../command.js';
import { occupantOf, outputPath, replaceStore, storeAt } from '../destination.js';
import { Interrupted, longCall, THREADS_OPTION, type Work } from '../long-call.js';
import {
  type AnyStore,
  assignedIn,
  CODEC_OPTION,
  openAnyStore,
  readingOptions,
  withOpen,
} from '../open-store.js';
import { counted, print, printJson } from '../output.js';

/** Ends the name of the store that is to replace `<out>`, until it is complete. */
const DRAFT_SUFFIX = '.unfinished-map';

/** `map <store> <module> <out>` */
export const map: Command = {
  summary: "Run a module's function on every element",
  operands: ['<store>', '<module>', '<out>'],
  options: {
    export: { value: 'name', help: "Which of the module's exports to call (default: default)" },
    args: { value: 'json', help: 'What the function finds in context.args' },
    resume: { help: 'Finish an interrupted map, keeping the elements that <out> has' },
    force: { help: 'Replace an existing store, once the new one is complete' },
    ...CODEC_OPTION,
    ...THREADS_OPTION,
    ...JSON_OPTION,
  },
  examples: [
    'data ./scale.js scaled',
    `data ./kernels.js scaled --export scale --args '{"by": 2}' --threads 4`,
    'data ./scale.js scaled --resume',
  ],
  run: (call) =>
    longCall(call, async (work) => {
      const [input, module, given] = call.operands;
      const args = parseArguments(call.text('args'));
      const inputs = [input, module, call.text('codec') ?? module];
      const store = await outputPath(given, inputs);
      const draft = await outputPath(store + DRAFT_SUFFIX, inputs);
      const resume = call.flag('resume');
      const opening = openAnyStore(input, await readingOptions(call, input, work.pool));

      const made = await withOpen(opening, async (source) => {
        const fill = (path: string): Promise<Tally> => mapInto(source, path, args, call, work);
        if ((await occupantOf(store)) !== 'store') return fill(store);
        const hasDraft = (await occupantOf(draft)) === 'store';
        if (resume && !hasDraft && !call.flag('force')) return fill(store);
        if (!resume && !call.flag('force')) {
          throw new Error(`${given} already exists. Use --resume to finish it, or --force to replace it.`);
        }
        return replaceStore(store, draft, async () => {
          if (hasDraft && !resume) await removeTree(draft);
          return fill(draft);
        });
      });
      const kept = made.kept > 0 ? `, which had ${made.kept} already` : '';
      if (call.flag('json')) printJson({ store, ...made });
      else print([`Mapped ${counted(made.computed, 'element')} into ${given}${kept}`]);
    }),
};

interface Tally {
  computed: number;
  kept: number;
}

/** Makes the output first and maps into it, because a map removes a store of its own making when it fails. */
async function mapInto(
  source: AnyStore,
  path: string,
  args: unknown,
  call: Call,
  work: Work,
): Promise<Tally> {
  const occupant = await occupantOf(path);
  const given = call.text('codec');
  const codec = given && resolve(given);
  const isArray = source instanceof SerializedElementArray;
  if (occupant !== 'store') {
    const contents: Contents = isArray
      ? { kind: 'array', shape: source.shape }
      : { kind: 'dict', layout: source.layout };
    // As in any map, the source's codec is for those results only that can't be stored without it.
    const origin = { codec: codec ? { url: moduleUrl(codec, 'codec'), inherited: true } : undefined };
    await createStore(contents, { pool: work.pool, ...storeAt(path) }, origin, (store) => store.close());
  }
  const into = await openAnyStore(path, { pool: work.pool, codec });
  const assignedBefore = assignedIn(into);
  // Counted as they are made, since an element whose file is lost is assigned, and is computed again.
  let computed = 0;
  const onProgress = ({ done }: Progress): void => {
    computed = done;
  };
  try {
    const [had, needed] = [into, source].map(kindOf);
    if (had !== needed) throw new Error(`${path} is ${had}, so it can't be resumed as a map of ${needed}.`);
    const run = kernel(resolve(call.operands[1]), call.text('export'));
    const options = { ...work, args, resume: true, onProgress };
    if (isArray) await source.map(run, { ...options, into: into as SerializedElementArray });
    else await source.mapValues(run, { ...options, into: into as SerializedElementDict });
    return { computed, kept: assignedIn(into) - computed };
  } catch (error) {
    const done = assignedIn(into);
    const advice = `${done} of ${assignedIn(source)} are done: run it again with --resume to finish.`;
    if (error instanceof Interrupted) throw new Interrupted(error.signal, `Interrupted. ${advice}`);
    if (done > assignedBefore) throw new Error(`${messageOf(error).replace(/\.?$/, '.')} ${advice}`);
    if (occupant === 'store') throw error;
    // With nothing in it, the store would only stand in the way of a corrected call.
    await into.close();
    await removeTree(path);
    if (occupant === 'empty folder') await mkdir(path);
    throw error;
  } finally {
    await into.close();
  }
}

function kindOf(store: AnyStore): string {
  return store instanceof SerializedElementArray
    ? `an array of shape [${store.shape.join(', ')}]`
    : `a ${store.layout} dictionary`;
}

function parseArguments(text: string | undefined): unknown {
  try {
    return text && JSON.parse(text);
  } catch (error) {
    throw new WrongCall(`--args must be JSON: ${messageOf(error)}.`);
  }
}
