import { createHash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { types } from 'node:util';
import { printable, warn } from '../errors/errors.js';
import { KiB } from '../errors/limits.js';
import type { Code } from '../messages/plan.js';
import { readSmallFile, replaceFile } from '../storage/small-files.js';
import type { Location } from '../store/elements.js';
import { className } from '../values/check-value.js';
import type { Recipe } from './recipe.js';

const FILE = 'last-run.json';

/**
 * Notes in a kept store what is computing its elements. With `resume`, it first warns if something else
 * computed those that are there.
 */
export async function recordRun({ store, map }: Location, recipe: Recipe, resume: boolean): Promise<void> {
  if (store.manifest.temporary) return;
  const path = join(store.ref.folder, FILE);
  const run = { region: digest(map), ...(await fingerprint(recipe)) };
  const earlier = await readSmallFile(path, KiB)
    .then((bytes) => JSON.parse(String(bytes)) as Partial<typeof run> | null)
    .catch(() => undefined);
  const changed = (['kernel', 'args'] as const).filter((field) => earlier?.[field] !== run[field]);
  if (earlier?.region === run.region) {
    if (changed.length === 0) return;
    if (resume && store.index.count() > 0) {
      warn(
        'RESUME_MISMATCH',
        `Resuming ${printable(store.ref.folder)} after a change to the ${changed.join(' and the ')} that computed it. Its elements are kept, so the results will be mixed. To compute them all, start again without resuming.`,
      );
    }
  }
  await replaceFile(path, Buffer.from(`${JSON.stringify(run)}\n`), false);
}

async function fingerprint({ stages }: Recipe): Promise<{ kernel: string; args: string }> {
  const code = await Promise.all(
    stages.map(async (stage) => [
      stage.kind,
      stage.kind === 'arithmetic' ? stage.operator : await textOf(stage.kernel.code),
    ]),
  );
  const args = stages.map((stage) => (stage.kind === 'arithmetic' ? stage.operand : stage.kernel.args));
  return { kernel: digest(code), args: digest(args) };
}

/** A module counts by its text and not its place, so that a project can be moved. */
async function textOf(code: Code): Promise<unknown> {
  if ('source' in code) return code.source;
  const text =
    code.url.startsWith('file:') && (await readFile(fileURLToPath(code.url), 'utf8').catch(() => ''));
  return [text || code.url, code.exportName];
}

/** V8 may serialise equal values differently, so this walks them itself. The order of keys does not count. */
function digest(root: unknown): string {
  const hash = createHash('sha256');
  const seen = new Set<object>();
  const visit = (value: unknown): void => {
    if (typeof value !== 'object' || value === null) {
      hash.update(`${typeof value} ${JSON.stringify(String(value))}`);
      return;
    }
    hash.update(`(${className(value)}`);
    if (!seen.has(value)) {
      seen.add(value);
      if (ArrayBuffer.isView(value))
        hash.update(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
      else if (types.isAnyArrayBuffer(value)) hash.update(new Uint8Array(value));
      else if (types.isMap(value) || types.isSet(value)) for (const entry of value) visit(entry);
      else if (types.isDate(value)) visit(value.getTime());
      else if (!/^(Object|Array)$/.test(className(value))) visit(String(value));
      else for (const key of Object.keys(value).sort()) [key, Reflect.get(value, key)].forEach(visit);
    }
    hash.update(')');
  };
  visit(root);
  return hash.digest('hex').slice(0, 32);
}
