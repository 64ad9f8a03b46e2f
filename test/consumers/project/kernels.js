import { ok } from 'node:assert';
import { isMainThread } from 'node:worker_threads';

export function square(tile) {
  ok(!isMainThread);
  return tile.map((x) => x * x);
}
