import { MiB } from '../workload/elements.js';
import { prepare } from './write.js';

/** Plain flushes each file, but not the folder that names it. @type {import('./index.js').Row[]} */
export default [
  {
    name: 'durable write 8 MiB',
    unit: 'MiB/s',
    settings: { bytes: 8 * MiB, count: 16, durable: true },
    entrants: ['ours', 'plain'],
    prepare,
  },
];
