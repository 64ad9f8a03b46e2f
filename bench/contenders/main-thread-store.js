import { accumulate, affine, affineInto } from '../workload/kernels.js';

/**
 * @typedef {object} Backend
 * @property {(index: number) => any} read Gives, or promises, a value that the caller owns.
 * @property {(index: number, value: any) => unknown} write May return a promise.
 * @property {(index: number) => Float64Array} [peek] A faster, read-only value, valid until the next call.
 * @property {number} inFlight How many calls to overlap.
 * @property {() => Promise<Backend>} sibling A new, empty backend of the same kind.
 * @property {() => unknown} [close]
 */

/** Views bytes as numbers, copying only when they are misaligned. @param {Uint8Array} bytes */
export function asNumbers(bytes) {
  const aligned = bytes.byteOffset % 8 === 0 ? bytes : new Uint8Array(bytes.subarray(0, bytes.length));
  return new Float64Array(aligned.buffer, aligned.byteOffset, bytes.length / 8);
}

/** @param {Float64Array} numbers */
export function asBytes(numbers) {
  return Buffer.from(numbers.buffer, numbers.byteOffset, numbers.byteLength);
}

/** @type {Float64Array[] | undefined} */
let outputPair;

/** Kept for the life of the process, so that the warm-up pays for their first touch. @param {number} bytes */
function reusedOutputs(bytes) {
  outputPair ??= [new Float64Array(bytes / 8), new Float64Array(bytes / 8)];
  return outputPair;
}

/**
 * Builds every bulk operation from single reads and writes, as the user of a key-value store would.
 * @param {Backend} backend
 * @param {import('../jobs/index.js').Settings} settings
 * @returns {import('./index.js').Store}
 */
export function mainThreadStore(backend, settings) {
  const { bytes, count } = settings;
  const derived = [];
  const allocate = () => new Float64Array(bytes / 8);

  /** @param {number} length @param {(index: number) => unknown} task */
  async function overlap(length, task) {
    let next = 0;
    const lanes = Array.from({ length: Math.min(backend.inFlight, length) }, async () => {
      while (next < length) await task(next++);
    });
    await Promise.all(lanes);
  }

  async function scan(visit) {
    if (backend.peek) {
      for (let index = 0; index < count; index++) visit(backend.peek(index));
      return;
    }
    const ahead = [];
    for (let index = 0; index < count; index++) {
      while (ahead.length < Math.min(backend.inFlight, count - index)) {
        ahead.push(backend.read(index + ahead.length));
      }
      visit(await ahead.shift());
    }
  }

  return {
    allocate,
    scan,
    get: async (index) => backend.read(index),
    put: async (index, value) => backend.write(index, value),
    async getRange(start, end) {
      const values = new Array(end - start);
      await overlap(values.length, async (k) => {
        values[k] = await backend.read(start + k);
      });
      return values;
    },
    setRange: (start, values) => overlap(values.length, (k) => backend.write(start + k, values[k])),
    release() {},
    async map() {
      const target = await backend.sibling();
      if (backend.peek) {
        // A peeked value can't be changed in place. With two reused outputs, one fills while the other is written.
        const outputs = reusedOutputs(bytes);
        const writes = [];
        for (let index = 0; index < count; index++) {
          await writes[index % 2];
          writes[index % 2] = target.write(index, affineInto(backend.peek(index), outputs[index % 2]));
        }
        await Promise.all(writes);
      } else {
        await overlap(count, async (index) => target.write(index, affine(await backend.read(index))));
      }
      derived.push(mainThreadStore(target, settings));
      return derived.at(-1);
    },
    async sum() {
      let sum;
      await scan((value) => {
        if (sum) accumulate(sum, value);
        else if (!backend.peek) sum = value;
        else {
          [sum] = reusedOutputs(bytes);
          sum.set(value);
        }
      });
      return sum;
    },
    close: () => Promise.all([backend.close?.(), ...derived.map((store) => store.close())]),
  };
}
