import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { LargeMap } from '../../dist/src/memory/large-map.js';

test('a LargeMap that has spilled into further Maps acts as one Map, even while it is iterated', () => {
  const call = fc.constantFrom('set', 'set', 'set', 'delete', 'delete', 'step', 'clear');
  const calls = fc.array(fc.tuple(call, fc.nat(12)), { minLength: 60, maxLength: 120 });
  const property = fc.property(calls, (steps) => {
    const maps = [new LargeMap([], 2), new Map()];
    let walks = maps.map((map) => map.keys());
    for (const [n, [name, key]] of steps.entries()) {
      if (name === 'step') {
        const [ours, theirs] = walks.map((walk) => walk.next());
        assert.deepEqual(ours, theirs);
        if (ours.done) walks = maps.map((map) => map.keys());
      } else if (name !== 'clear' || key === 0) {
        for (const map of maps) map[name](key, n);
      }
      const states = maps.map((map) => [map.size, map.has(key), map.get(key), [...map], [...map.values()]]);
      assert.deepEqual(...states);
    }
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});
