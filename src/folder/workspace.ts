import { Folder } from './folder.js';

/**
 * Runs `work` with a private folder under `parent`. The folder goes the way of a temporary store: it is
 * removed afterwards, at exit or, if the process is killed, by a later sweep.
 */
export async function withWorkspace<T>(parent: string, work: (folder: string) => Promise<T>): Promise<T> {
  const folder = await Folder.create({
    parent,
    name: undefined,
    temporary: true,
    isProvisional: false,
    durable: false,
  });
  try {
    return await work(folder.path);
  } finally {
    // It is tried again at exit, and must not hide how the work went.
    await folder.release().catch(() => {});
  }
}
