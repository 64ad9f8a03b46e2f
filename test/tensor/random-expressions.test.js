import { after, test } from 'node:test';
import { WorkerPool } from 'serialized-element-arrays';
import { checkExpression } from './random-expressions.js';

const pools = [1, 3].map((threads) => new WorkerPool({ threads }));
after(() => Promise.all(pools.map((pool) => pool.close())));

test('random expressions agree with the reference', async () => {
  for (let seed = 0; seed < 40; seed++) await checkExpression(seed, 6, { pools: pools.slice(0, 1) });
});

test('random expressions have the same bits on one thread and on several', async () => {
  for (let seed = 100; seed < 115; seed++)
    await checkExpression(seed, 6, { pools, dtypes: ['float32', 'float64'] });
});
