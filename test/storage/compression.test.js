import assert from 'node:assert/strict';
import { test } from 'node:test';
import { loadCompressor, shuffle, unshuffle } from '../../dist/src/storage/compression.js';
import { mixedBytes } from '../support/mixed-bytes.js';
import { randomSource } from '../support/store-kinds.js';

test('shuffling groups bytes by their place, at any width, length and alignment, and can be undone', () => {
  for (const width of [1, 2, 3, 4, 8, 12, 16, 255]) {
    for (let length = 0; length < 200; length += 7) {
      const source = Uint8Array.from({ length: length + 1 }, (_, n) => n).subarray(1);
      const count = Math.floor(length / width);
      const expected = source.map((byte, n) =>
        n < count * width ? source[(n % count) * width + Math.floor(n / count)] : byte,
      );
      const [shuffled, back] = [new Uint8Array(length + 3).subarray(3), new Uint8Array(length)];
      shuffle(source, shuffled, width);
      unshuffle(shuffled, back, width);
      assert.deepEqual([shuffled, back], [expected, source], `${length} bytes by ${width}`);
    }
  }
});

for (const codec of ['zstd', 'lz4']) {
  test(`${codec} gives back what it was given, and only into a target of that length`, async () => {
    const { compress, decompress } = await loadCompressor(codec);
    const below = randomSource(1);
    for (let n = 0; n < 300; n++) {
      const source = mixedBytes(n < 60 ? n : below(n % 40 ? 3000 : 200_000), below);
      const compressed = new Uint8Array(compress(source, 1 + (n % 6)));
      const target = new Uint8Array(source.length);
      decompress(compressed, target);
      assert.deepEqual(target, source);
      if (n === 0) continue;
      for (const length of [source.length - 1, source.length + 1])
        assert.throws(() => decompress(compressed, new Uint8Array(length)), { code: 'ERR_CORRUPT' });
      assert.throws(() => decompress(compressed.subarray(0, -1), target), { code: 'ERR_CORRUPT' });
    }
  });

  test(`${codec} meets damaged input with ERR_CORRUPT, and never writes outside its target`, async () => {
    const { compress, decompress } = await loadCompressor(codec);
    const below = randomSource(2);
    const sound = new Uint8Array(compress(mixedBytes(3000, below), 1));
    const memory = new Uint8Array(3200);
    let refused = 0;
    for (let n = 0; n < 1500; n++) {
      const bytes = sound.slice();
      for (let count = 1 + below(3); count > 0; count--)
        bytes[below(bytes.length)] = [0, 255, below(256)][below(3)];
      try {
        decompress(bytes, memory.subarray(100, 3100));
      } catch (error) {
        assert.equal(error.code, 'ERR_CORRUPT', error.stack);
        refused++;
      }
    }
    assert.ok(refused > 50);
    assert.deepEqual([memory.slice(0, 100), memory.slice(3100)], [new Uint8Array(100), new Uint8Array(100)]);
  });
}
