import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { dirname } from 'node:path';
import { test } from 'node:test';
import { diskDict, SerializedElementDict } from 'serialized-element-arrays';
import { closing, drain, failingWrite, upTo } from '../support/arrays.js';
import { elementFiles, scratchFolder } from '../support/scratch.js';

const ODD_KEYS = [
  ...['', '.', '..', '../out', 'a/b', 'a\\b', 'store.json', 'CON', '\0', 'a\0b', '\n', '\x1b[2J'],
  ...['__proto__', 'constructor', 'then', '\ud800', '\udc00', '\ufffd', 'k'.repeat(10_000)],
  ...['key', 'KEY', '\u00e9', 'e\u0301', '1', 1, 0, -1.5, 1e21, 'NaN', Number.NaN, Infinity],
];

for (const layout of ['shallow', 'nested']) {
  test(`in the ${layout} layout any key works, and none becomes a path`, async (t) => {
    const path = scratchFolder(t);
    const entries = ODD_KEYS.map((key, n) => [key, n]);
    const made = await diskDict(entries, { layout, path, name: 'kept' });
    await made.close();
    const dict = await closing(t, SerializedElementDict.open(made.pathname, { readOnly: true }));
    assert.deepEqual(await drain(dict), entries);
    assert.deepEqual(await dict.getMany(ODD_KEYS), upTo(ODD_KEYS.length));
    assert.deepEqual(readdirSync(path), ['kept']);
    assert.equal(new Set(ODD_KEYS.map((key) => dict.filename(key))).size, ODD_KEYS.length);
    for (const file of elementFiles(dict.pathname)) assert.match(file, /^[\d/\\]+\.bin$/);
    assert.ok(dirname(dict.filename('../out')).startsWith(dict.pathname));
    const echoed = await dict.mapValues((_, key) => key);
    assert.deepEqual(await drain(echoed.values()), ODD_KEYS);
    await echoed.close();
  });

  test(`in the ${layout} layout, iterators see changes on the way as a Map's do`, async (t) => {
    const walk = async (map, iterator) => {
      const seen = [];
      for await (const item of iterator) {
        seen.push(item);
        if (seen.length === 2) {
          await Promise.all([map.delete(3), map.set(4, 'changed'), map.delete(5), map.set(5, 'moved')]);
          await Promise.all([map.delete(-0), map.set(-0, 'again'), map.set('new', 1)]);
        }
        if (seen.length >= 9 && seen.length < 12) await map.set(`late${seen.length}`, 2);
        if (seen.length === 11) await map.clear();
      }
      return seen;
    };
    for (const method of ['keys', 'values', 'entries']) {
      const map = new Map(upTo(8).entries());
      const dict = await closing(t, diskDict(map, { layout }));
      assert.deepEqual(await walk(dict, dict[method]()), await walk(map, map[method]()));
    }
  });
}

test('any key works inside a nested value, and pollutes no prototype', async (t) => {
  const pairs = ODD_KEYS.map((key, n) => [key, n]);
  const value = { object: Object.fromEntries(pairs.filter(([key]) => key !== 'then')), map: new Map(pairs) };
  const dict = await closing(t, diskDict({ value }, { layout: 'nested' }));
  assert.deepEqual(await dict.get('value'), value);
  await dict.set(['other', '__proto__', 'polluted'], true);
  assert.deepEqual(Object.entries(await dict.get('other')), [['__proto__', { polluted: true }]]);
  assert.deepEqual([{}.polluted, dict.has(['other', 'toString'])], [undefined, false]);
});

test('an iterator meets each key once, and no key whose write fails', async (t) => {
  const dict = await closing(t, diskDict({ a: 1, b: 2, c: 3 }));
  const seen = [];
  const failures = [];
  for await (const [key] of dict) {
    seen.push(key);
    failures.push(assert.rejects(failingWrite((value) => dict.set(`not ${key}`, value))));
    if (key === 'a') await failures[0];
  }
  await Promise.all(failures);
  assert.deepEqual([seen, [...dict.keys()]], Array(2).fill(['a', 'b', 'c']));
});

test('what is no key is refused', async (t) => {
  const dict = await closing(t, diskDict());
  for (const key of [undefined, null, true, 1n, Symbol(), {}, ['a']]) {
    assert.throws(() => dict.has(key), { code: 'ERR_INVALID_ARGUMENT' });
    await assert.rejects(dict.set(key, 1), { code: 'ERR_INVALID_ARGUMENT' });
  }
  await assert.rejects(dict.set('k'.repeat(100_000), 1), { code: 'ERR_LIMIT' });
  assert.equal(dict.size, 0);
});

test('an error names the key, as text that a terminal will not obey', async (t) => {
  const dict = await closing(t, diskDict({ '\x1b[2J': 1 }));
  await assert.rejects(
    dict.set('$&', () => {}),
    { code: 'ERR_UNSUPPORTED_VALUE', key: '$&', message: /^Key '\$&'/ },
  );
  await assert.rejects(
    dict.mapValues(() => null.x),
    { code: 'ERR_KERNEL', key: '\x1b[2J', message: /^Key '\\x1B\[2J'/ },
  );
});
