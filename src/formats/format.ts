import type { Shape } from '../shapes/shape.js';

/** A region of an array. */
export interface Box {
  start: Shape;
  shape: Shape;
}

/** What is known of an array besides its numbers. */
export interface ArrayInfo {
  /** Its name inside the file, or '' if the file is the array. */
  key: string;
  shape: Shape;
  /** The name of its blocks' type. The 8-bit floats are `float32`. */
  dtype: string;
  attributes: Record<string, unknown>;
  dimensionNames?: (string | null)[];
}

/** An array in a file, as plain data from which a worker reads any box of it. */
export interface FileArray extends ArrayInfo {
  /** For messages and plans. It holds no secret. */
  location: string;
  format: string;
  /** The format's own chunks, each of which is decoded whole. Absent if any box is as good as another. */
  chunks?: Shape;
}

/** What reading or writing a box takes. */
export interface Cost {
  /** Bytes fetched or stored, counted before compression. */
  bytes: number;
  /** Memory besides the box itself. */
  extraBytes: number;
}

/** Where the boxes of an array that is being saved go, as plain data for a worker. */
export interface SaveTarget {
  shape: Shape;
  dtype: string;
  /** Each box must be one chunk of this grid, cut off at the array's edge. If absent, any boxes will do. */
  chunks?: Shape;
}
