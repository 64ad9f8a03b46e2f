import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { describeSurface, SNAPSHOT } from './surface.js';

test('the public surface matches its snapshot (`npm run surface` accepts a deliberate change)', async () => {
  const lines = (text) => text.split(/\r?\n/);
  assert.deepEqual(lines(await describeSurface()), lines(readFileSync(SNAPSHOT, 'utf8')));
});
