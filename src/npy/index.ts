export { type ExportNpyOptions, exportNpy } from './export-npy.js';
export { type ImportNpyOptions, importNpy, type NpyBlock } from './import-npy.js';
