import { mapAtOnce } from '../../async/map-at-once.js';
import { invalid } from '../../errors/errors.js';
import { checksum } from '../../storage/checksum.js';
import type { Entry, Format, SourceFile } from '../format.js';
import { checkKey, damaged, isRefusal, refusal } from '../refusals.js';
import { peek, readStart, withStamped } from '../stamp.js';
import { listZarr } from '../zarr/hierarchy.js';
import { ZipArchive } from '../zip/archive.js';
import type { ZipMember } from '../zip/directory.js';
import { draftNpy, entryOfField, npy } from './npy.js';
import { findDataStart, parseHeader } from './parse-header.js';

/** Enough for the header of any array that has no records. */
const HEAD_BYTES = 2048;

/** NumPy's zip archive of .npy files. A zipped Zarr store starts the same, so it is told apart here. */
export const npz: Format = {
  name: 'npz',
  matches: (head) => head[0] === 0x50 && head[1] === 0x4b && head[2] < 8 && head[3] === head[2] + 1,

  list: (file, key) =>
    withStamped(file.storage, file.stamp, async (opened) => {
      const path = file.storage.locate('');
      const archive = await ZipArchive.open(opened, path);
      const root = archive.shallowest(/^(zarr\.json|\.zarray|\.zgroup)$/);
      if (root !== undefined) {
        const zarr = await listZarr({ ...file, storage: archive }, key, { root, stamp: file.stamp });
        if (zarr) return zarr;
      }
      const members = [...archive.members.values()].filter(({ name }) => /\.npy$/i.test(name));
      if (members.length === 0) throw notArrays(path, archive);
      const wanted = members.filter(({ name }) => name.slice(0, -4) === key);
      const read = (member: ZipMember): Promise<Entry[]> => readMember(file, archive, member);
      return (await mapAtOnce(wanted.length > 0 ? wanted : members, 16, read)).flat();
    }),

  draft(path, arrays, { compression }) {
    if (compression && !/^(deflate|gzip|zlib)$/.test(compression.codec ?? 'deflate')) {
      throw invalid('The compression of an .npz file', "'deflate' or false", compression.codec);
    }
    const level = compression ? (compression.level ?? 6) : undefined;
    if (level !== undefined && (level < 0 || level > 9)) throw invalid('level', 'from 0 to 9', level);
    const members = arrays.map(({ key }, n) => ({ name: `${key || 'arr_0'}.npy`, path: `${path}.${n}` }));
    for (const { name } of members) checkKey(name);
    const drafts = arrays.map((array, n) => draftNpy(members[n].path, array));
    return {
      targets: drafts.flatMap(({ targets }) => targets),
      files: drafts.flatMap(({ files }) => files),
      archive: { path, members, deflateLevel: level },
    };
  },
};

async function readMember(file: SourceFile, archive: ZipArchive, member: ZipMember): Promise<Entry[]> {
  const key = member.name.slice(0, -4);
  const path = archive.locate(member.name);
  try {
    const start = await peek(archive, member.name, HEAD_BYTES);
    if (!start || !npy.matches(start.head)) throw damaged(path, 'it does not start as a .npy file does');
    const header = await readStart(archive, start, findDataStart(path, start.head, member.size));
    const place = { ...member, headerBytes: header.length, headerChecksum: checksum([header]) };
    return parseHeader(path, header, member.size).map((field) =>
      entryOfField(file, { ...field, names: [key, ...field.names] }, place),
    );
  } catch (error) {
    if (isRefusal(error)) return [{ key, error }];
    throw error;
  }
}

function notArrays(path: string, archive: ZipArchive): Error {
  const fault =
    archive.shallowest(/^data\.pkl$/) !== undefined
      ? 'is a PyTorch checkpoint, which is a pickle. Load it in Python, and save it with safetensors.torch.save_file().'
      : 'is a zip archive that holds neither .npy files nor a Zarr store. Unzip it, and save its arrays with numpy.savez().';
  return refusal('ERR_UNSUPPORTED_VALUE', path, fault);
}
