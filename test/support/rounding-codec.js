export { decode } from './point-codec.js';

export const encode = ({ x }) => Float32Array.of(x);
