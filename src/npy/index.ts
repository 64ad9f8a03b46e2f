// First, so that its check for bundling runs before any dependency loads.
import '../messages/worker-url.js';

export { type ExportNpyOptions, exportNpy } from './export-npy.js';
export { type ImportNpyOptions, importNpy, type NpyBlock } from './import-npy.js';
