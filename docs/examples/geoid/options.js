import { parseArgs } from 'node:util';

const USAGE = `Usage: npm start -- [--refine N] [--path FOLDER] [--out FILE]

  --refine N     Sample N times finer than a quarter of a degree, from 1 to 256.
                 The tiles take 8 MiB × N² of disk: 2 GiB at 16, and 32 GiB at 64.
  --path FOLDER  Where the tiles go. The default is the system's temporary folder.
  --out FILE     Where the map goes. The default is .output/geoid.png.
                 The map of slopes goes beside it, with -slope in its name.`;

/** Reads the command line. On a mistake, it prints the usage and exits. */
export function readOptions() {
  try {
    const text = { type: 'string' };
    const { values } = parseArgs({
      options: { refine: text, path: text, out: text, help: { type: 'boolean' } },
    });
    if (values.help) {
      console.log(USAGE);
      process.exit(0);
    }
    const refine = Number(values.refine ?? 1);
    if (!Number.isInteger(refine) || refine < 1 || refine > 256) {
      throw new RangeError('--refine must be a whole number from 1 to 256.');
    }
    return { ...values, refine };
  } catch (error) {
    console.error(`${error.message}\n\n${USAGE}`);
    process.exit(2);
  }
}
