import assert from 'node:assert/strict';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { importNpy } from 'serialized-element-arrays/npy';
import { findDataStart, parseHeader } from '../../dist/src/formats/npy/parse-header.js';
import { headerText, npyBytes, saveBytes, seededIntegers } from '../support/npy-file.js';
import { scratchFolder } from '../support/scratch.js';

const DATA = new Uint8Array(96);
const ofType = (descr) => npyBytes(headerText(descr, [2]), DATA);
const ofShape = (shape) => npyBytes(`{'descr': '<f8', 'fortran_order': False, 'shape': ${shape}}`, DATA);
const RECORDS =
  "{'descr': [('x', '<f4'), ('it\\'s', [('y', '<i2', (2,))])], 'fortran_order': False, 'shape': (2,)}";

const REFUSED = {
  ERR_UNSUPPORTED_VALUE: [
    [ofType('<U5'), /holds strings.*numpy\.unique/],
    [ofType('|S5'), /holds strings/],
    [ofType('|O'), /pickled Python objects.*astype/],
    [ofType('|V8'), /raw records/],
    [ofType('<f16'), /long doubles.*float64/],
    [ofType('<f8[s]'), /unknown dtype/],
    [ofType('\x1b[2J'), /unknown dtype '\\x1B\[2J'/],
    [npyBytes(RECORDS, DATA), /holds records.*each field/],
    [npyBytes(RECORDS, DATA, { version: 3, alignment: 2 ** 21 }), /only records need/],
    [Buffer.from('PK\x03\x04 and so on'), /\.npz.*Tensor\.open.*Unzip/],
  ],
  ERR_FORMAT_VERSION: [[npyBytes(headerText('<f8', [2]), DATA, { version: 4 }), /version 4\.0/]],
  ERR_LIMIT: [
    [ofShape(`(${'1, '.repeat(65)})`), /64 axes/],
    [ofShape('(0, 99999999999999999999)'), /limit of 2\^53/],
  ],
  ERR_CORRUPT: [
    [Buffer.alloc(0), /it is empty/],
    [Buffer.from('\x02\0\0\0\0\0\0\0{}'), /is a safetensors file.*Tensor\.open/],
    [Buffer.from('{"zarr_format": 3}'), /Zarr store.*Tensor\.open/],
    [Buffer.from('1,2,3\n4,5,6\n'), /not a \.npy file.*numpy\.save/],
    [gzipSync(ofType('<f8')), /gzip/],
    [Buffer.from('version https://git-lfs.github.com/spec/v1\n'), /git lfs pull/],
    [ofType('<f8').subarray(0, 4), /truncated: it ends inside its header/],
    [ofType('<f8').subarray(0, 40), /truncated: it ends inside its header/],
    [Buffer.from('\x93NUMPY\x02\x00\xff\xff\xff\xff{}', 'latin1'), /truncated/],
    [ofShape('(13,)'), /truncated.*needs 104 bytes of data, but it holds 96/],
    [ofShape('(4294967296, 4294967296)'), /truncated.*needs 147573952589676412928 bytes/],
    [ofShape('(-1, -12)'), /shape is not a tuple of whole numbers/],
    [ofShape('(12)'), /shape is not a tuple/],
    [ofShape('(3.5, 2)'), /malformed/],
    [ofShape('(3 * 4,)'), /malformed/],
    [ofShape("(__import__('os').getpid(),)"), /malformed.*__import__/],
    [ofShape('(process.exit(1),)'), /malformed/],
    [ofShape('('.repeat(50_000)), /nested too deeply/],
    [npyBytes("{'descr': '<f8', 'shape': (2,)}", DATA), /fortran_order/],
    [npyBytes("{'descr': '<f8', 'fortran_order': 'False', 'shape': (2,)}", DATA), /neither True nor False/],
  ],
};

test('a file that cannot be read is refused with its name and the cause, before a store is made', async (t) => {
  const folder = scratchFolder(t);
  const path = join(folder, 'stores');
  for (const [code, cases] of Object.entries(REFUSED)) {
    for (const [bytes, message] of cases) {
      const file = saveBytes(folder, bytes);
      await assert.rejects(importNpy(file, { path }), (error) => {
        assert.match(error.message, message);
        assert.equal(error.code, code, error.message);
        return error.message.includes(file);
      });
    }
  }
  assert.equal(existsSync(path), false);
});

test('a mutated header is refused with a code, or describes data that the file holds', () => {
  const random = seededIntegers(3);
  const pick = (list) => list[random(list.length)];
  const seeds = [
    headerText('<f8', [3, 4]),
    headerText('>M8[10ms]', [], true),
    headerText('|b1', ['9L']),
    headerText('<U3', [2]),
    RECORDS,
  ];
  const tokens = [
    ...'(){}[],:\'"\\-L09 \n\0\x1b\x9b\xff',
    'True',
    'None',
    '1e9',
    '9'.repeat(400),
    '__proto__',
  ];
  const outcomes = new Map();
  for (let round = 0; round < 10_000; round++) {
    let text = pick(seeds);
    for (let edits = random(4); edits > 0; edits--) {
      const at = random(text.length);
      const inserted = pick(['', pick(tokens), text.substr(random(text.length), random(12))]);
      text = text.slice(0, at) + inserted + text.slice(at + random(3));
    }
    let bytes = npyBytes(text, DATA, { version: 1 + random(3), alignment: 16 });
    if (random(4) === 0) bytes[random(12)] = random(256);
    if (random(8) === 0) bytes = bytes.subarray(0, random(bytes.length));

    let fields = [];
    let outcome = 'read';
    try {
      fields = parseHeader('f', bytes.subarray(0, findDataStart('f', bytes, bytes.length)), bytes.length);
    } catch (error) {
      outcome = error.code;
      assert.ok(Object.hasOwn(REFUSED, outcome), `${JSON.stringify(text)}: ${error.stack}`);
      assert.doesNotMatch(error.message, /\p{Cc}/u);
    }
    outcomes.set(outcome, (outcomes.get(outcome) ?? 0) + 1);
    for (const { item, shape, start, strides } of fields) {
      assert.ok(
        shape.every((length) => Number.isSafeInteger(length) && length >= 0),
        text,
      );
      if (item instanceof Error || shape.includes(0)) continue;
      const last = shape.reduce((sum, length, axis) => sum + (length - 1) * strides[axis], start);
      assert.ok(last + item.bytes <= bytes.length, text);
    }
  }
  for (const outcome of ['read', 'ERR_CORRUPT', 'ERR_UNSUPPORTED_VALUE'])
    assert.ok(outcomes.get(outcome) > 200, outcome);
});
