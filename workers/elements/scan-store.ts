import { join } from 'node:path';
import { codeOf } from '../../src/errors/errors.js';
import type { Tasks } from '../../src/messages/tasks.js';
import { ELEMENT_NAME, SUBFOLDER_NAME, slotFolder, WORK_NAME } from '../../src/storage/file-names.js';
import { fileSystem } from './file-system.js';
import { linkedFolder } from './work-file.js';

/** No slot below 2⁵³ lies deeper. */
const MAX_DEPTH = 5;

/** Lists a store's element files by name and size alone. Whatever has another name is left alone. */
export function scanStore({ folder: root, tidy }: Tasks['scan']['input']): Tasks['scan']['output'] {
  const slots: number[] = [];
  const sizes: number[] = [];
  const visit = (folder: string, depth: number): void => {
    for (const entry of fileSystem.list(folder)) {
      const path = join(folder, entry.name);
      const slot = Number(ELEMENT_NAME.exec(entry.name)?.[1]);
      if (Number.isSafeInteger(slot) && slotFolder(root, slot) === folder) {
        // A writer in another process may have removed it since the listing.
        const stats = fileSystem.probe(path);
        if (!stats) continue;
        slots.push(slot);
        sizes.push(stats.size);
      } else if (SUBFOLDER_NAME.test(entry.name) && depth < MAX_DEPTH) {
        if (entry.isSymbolicLink()) throw linkedFolder(path);
        if (entry.isDirectory()) visit(path, depth + 1);
      } else if (tidy && WORK_NAME.test(entry.name) && !entry.isDirectory()) {
        removeLeftover(path);
      }
    }
  };
  visit(root, 0);
  return { slots: Float64Array.from(slots), sizes: Float64Array.from(sizes) };
}

function removeLeftover(path: string): void {
  try {
    fileSystem.remove(path);
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
  }
}
