import { access, chmod, constants, realpath } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { failure, printable } from '../errors/errors.js';
import { withWorkspace } from '../folder/workspace.js';
import { fileSystem } from '../storage/file-system.js';
import { syncFolder, withFile } from '../storage/small-files.js';

/**
 * Has `fill` write a file elsewhere on the same volume, and then moves it to `given` in one step. A link
 * to a file is followed, and a replaced file passes on its permissions.
 */
export async function writeWholeFile(
  given: string,
  { overwrite = true, durable = false }: { overwrite?: boolean; durable?: boolean },
  fill: (path: string) => Promise<void>,
): Promise<void> {
  const old = await fileSystem.find(given, true);
  if (old && !old.isFile()) {
    const what = old.isDirectory() ? 'a folder' : 'not a regular file';
    throw failure('ERR_INVALID_ARGUMENT', `${printable(given)} is ${what}. Give the name of a file.`);
  }
  if (!overwrite) await assertAbsent(given);
  const path = old ? await realpath(given) : given;
  await access(dirname(path), constants.W_OK);
  if (old) await access(path, constants.W_OK);

  await withWorkspace(dirname(path), async (folder) => {
    const draft = join(folder, 'draft');
    await withFile(draft, 'create', async () => {});
    await fill(draft);
    if (durable) await withFile(draft, 'resume', (file) => fileSystem.sync(file));
    // Some file systems have no permissions to set.
    if (old) await chmod(draft, old.mode & 0o777).catch(() => {});
    if (overwrite) return fileSystem.rename(draft, path);
    // Unlike a rename, a link fails if the name was taken meanwhile. But not every file system has links.
    await fileSystem
      .link(draft, path)
      .catch(() => assertAbsent(path).then(() => fileSystem.rename(draft, path)));
  });
  if (durable) await syncFolder(dirname(path));
}

async function assertAbsent(path: string): Promise<void> {
  if (!(await fileSystem.find(path))) return;
  throw failure('EEXIST', `${printable(path)} already exists. Remove it, or choose another name.`, { path });
}
