import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** A new empty folder that is removed when the test ends. */
export function scratchFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'scratch-'));
  t.after(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** The element files under a folder, as sorted relative paths. */
export function elementFiles(folder) {
  return readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith('.bin'))
    .sort();
}
