import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The package's folder. */
export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The manual's pages, as paths from {@link ROOT}. */
export const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

const FENCE = /^( *)```(.*)\n([\s\S]*?)^\1```$/gm;

function textOf(page) {
  return readFileSync(join(ROOT, page), 'utf8').replaceAll('\r\n', '\n');
}

/** A page without its code blocks. */
export function proseOf(page) {
  return textOf(page).replace(FENCE, '');
}

/**
 * A page's code blocks, which run in order in one empty folder. `line` is that of the opening fence.
 * A block marked `file=kernels.js` is saved under that name and not run. One marked `redis` needs
 * Redis, so only `npm run test:cluster` runs it.
 */
export function blocksOf(page) {
  const text = textOf(page);
  return Array.from(text.matchAll(FENCE), ({ 2: info, 3: code, index }) => {
    const [language, ...marks] = info.trim().split(/\s+/);
    const file = marks.find((mark) => mark.startsWith('file='))?.slice('file='.length);
    const line = text.slice(0, index).split('\n').length;
    return { language, file, redis: marks.includes('redis'), line, code };
  });
}

/** A page's JavaScript and TypeScript blocks. */
export function samplesOf(page) {
  return blocksOf(page).filter(({ language }) => language === 'js' || language === 'ts');
}
