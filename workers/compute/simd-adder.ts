import { RUN_BYTES } from '../../src/storage/body-layout.js';
import type { Floats } from './arithmetic.js';

/** The part of WebAssembly that is used here. Its types come with the DOM's, and `--jitless` removes it. */
declare const WebAssembly: {
  Memory: new (limits: { initial: number }) => { buffer: ArrayBuffer };
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { exports: { f: AddBytes } };
};

/** Adds the numbers from the address `addend` on to those from `sum` up to `end`, 16 bytes at a time. */
type AddBytes = (sum: number, addend: number, end: number) => void;

/** Blocks of memory whose numbers are added with SIMD: the same bits as a JavaScript loop, several times sooner. */
export interface Adder {
  /** The first `length` bytes of the n-th block. */
  bytes(n: number, length: number): Uint8Array<ArrayBuffer>;
  /** Adds one view of a block's start to another of the same type and length. The rest of that block is spoilt. */
  add(sum: Floats, addend: Floats): void;
}

const PAGE_BYTES = 65_536;

// The encodings of the WebAssembly 2.0 specification.
const HEADER = [0, 0x61, 0x73, 0x6d, 1, 0, 0, 0];
const SECTION = { type: 1, import: 2, function: 3, export: 7, code: 10 };
const KIND = { function: 0, memory: 2 };
const [FUNCTION_TYPE, I32, NO_RESULT] = [0x60, 0x7f, 0x40];
const [LOOP, END, BRANCH_IF, GET, SET, CONSTANT, BELOW, ADD] = [3, 0x0b, 0x0d, 0x20, 0x21, 0x41, 0x49, 0x6a];
const LOAD = [0xfd, 0, 4, 0];
const STORE = [0xfd, 0x0b, 4, 0];
const ADD_F32X4 = [0xfd, 0xe4, 1];
const ADD_F64X2 = [0xfd, 0xf0, 1];

/** Makes an adder, unless there is no WebAssembly, no SIMD, or too little address space for its memory. */
export function makeAdder(blocks: number): Adder | undefined {
  try {
    const memory = new WebAssembly.Memory({ initial: (blocks * RUN_BYTES) / PAGE_BYTES });
    const [singles, doubles] = [ADD_F32X4, ADD_F64X2].map(
      (add) =>
        new WebAssembly.Instance(new WebAssembly.Module(moduleFor(add)), { m: { m: memory } }).exports.f,
    );
    return {
      bytes: (n, length) => new Uint8Array(memory.buffer, n * RUN_BYTES, length),
      add({ BYTES_PER_ELEMENT, byteOffset, byteLength }, addend) {
        (BYTES_PER_ELEMENT === 4 ? singles : doubles)(byteOffset, addend.byteOffset, byteOffset + byteLength);
      },
    };
  } catch {
    return undefined;
  }
}

/** A module that imports its memory as `m.m`, and exports an {@link AddBytes} as `f`. */
function moduleFor(addVectors: number[]): Uint8Array {
  const [sum, addend, end] = [0, 1, 2];
  const advance = (pointer: number): number[] => [GET, pointer, CONSTANT, 16, ADD, SET, pointer];
  const body = [
    [LOOP, NO_RESULT],
    [GET, sum, GET, sum, ...LOAD, GET, addend, ...LOAD, ...addVectors, ...STORE],
    [...advance(sum), ...advance(addend)],
    [GET, sum, GET, end, BELOW, BRANCH_IF, 0],
    [END],
  ].flat();
  // Every length here is under 128, and so takes one byte.
  const sized = (bytes: number[]): number[] => [bytes.length, ...bytes];
  const name = (text: string): number[] => sized([...Buffer.from(text)]);
  const sectionOfOne = (id: number, entry: number[]): number[] => [id, ...sized([1, ...entry])];
  return Uint8Array.from([
    ...HEADER,
    ...sectionOfOne(SECTION.type, [FUNCTION_TYPE, ...sized([I32, I32, I32]), ...sized([])]),
    ...sectionOfOne(SECTION.import, [...name('m'), ...name('m'), KIND.memory, 0, 0]),
    ...sectionOfOne(SECTION.function, [0]),
    ...sectionOfOne(SECTION.export, [...name('f'), KIND.function, 0]),
    ...sectionOfOne(SECTION.code, sized([...sized([]), ...body, END])),
  ]);
}
