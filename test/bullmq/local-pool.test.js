import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { after, describe } from 'node:test';
import { executorContract } from './contract.js';

describe('the local pool', () => {
  const path = mkdtempSync(join(tmpdir(), 'contract-'));
  after(() => rmSync(path, { recursive: true }));
  executorContract(() => ({ path }));
});
