import { existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** A new empty folder that is removed when the test ends. */
export function scratchFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'scratch-'));
  t.after(() => {
    // The watcher of a killed program may be at work in it.
    for (let attempt = 1; existsSync(folder); attempt++) {
      try {
        rmSync(folder, { recursive: true, force: true });
      } catch (error) {
        if (attempt === 5) throw error;
      }
    }
  });
  return folder;
}

/** The element files under a folder, as sorted relative paths. */
export function elementFiles(folder) {
  return readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith('.bin'))
    .sort();
}
