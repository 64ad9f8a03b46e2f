import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { HttpClient, isMetadataHost } from '../../dist/src/storage/http-client.js';
import { HttpStorage } from '../../dist/src/storage/http-storage.js';
import { remoteRef, withoutSecrets } from '../../dist/src/storage/remote-location.js';
import { answerFor, reply, startServer } from '../support/http-server.js';
import { until } from '../support/shared-pool.js';

const MiB = 2 ** 20;
const LARGE = createHash('shake128', { outputLength: 9 * MiB }).digest();
const DATA = LARGE.subarray(0, 300_000);

const serving = (bytes, etag) => (request, response) => reply(response, answerFor(request, bytes, etag));
const storageAt = (url, { signal, silenceMs = 60_000 } = {}) =>
  new HttpStorage(remoteRef(url), new HttpClient(signal, { pauseMs: 1, silenceMs }));

/** Reads `[start, length]` ranges together, and checks their bytes. */
function assertReads(file, bytes, ranges) {
  return Promise.all(
    ranges.map(async ([start, length]) => {
      const target = Buffer.alloc(length);
      await file.read([target.subarray(0, length >> 1), target.subarray(length >> 1)], start);
      assert.ok(target.equals(bytes.subarray(start, start + length)), `${length} bytes at ${start}`);
    }),
  );
}

test('opening takes one request, which fills the head, and connections are reused', async (t) => {
  const server = await startServer(t, serving(DATA));
  for (const length of [10, DATA.length, DATA.length + 5]) {
    const head = Buffer.alloc(length);
    const file = await storageAt(server.url).open('a b/#?%+é', head);
    assert.deepEqual([file.size, await file.version()], [DATA.length, '"1"']);
    assert.ok(head.subarray(0, DATA.length).equals(DATA.subarray(0, length)));
  }
  assert.deepEqual(
    server.requests.map(({ url }) => url),
    Array(3).fill('/a%20b/%23%3F%25%2B%C3%A9'),
  );
  assert.equal(server.connections, 1);
});

test('near reads share a request, and far or long ones run at the same time', async (t) => {
  const server = await startServer(t, serving(LARGE));
  const file = await storageAt(server.url).open('f');
  await assertReads(file, LARGE, [
    [5000, 100],
    [10, 4000],
    [20, 30],
    [90_000, 1],
    [7, 0],
  ]);
  assert.deepEqual(
    server.requests.slice(1).map(({ headers }) => headers.range),
    ['bytes=10-90000'],
  );

  for (const [ranges, requests] of [
    [Array.from({ length: 16 }, (_, n) => [n * 500_000, 100]), 16],
    [[[1, LARGE.length - 1]], 4],
  ]) {
    // Nothing is answered until all have been asked.
    const waiting = [];
    server.handle = (...pair) => {
      if (waiting.push(pair) === requests) for (const each of waiting) serving(LARGE)(...each);
    };
    await assertReads(file, LARGE, ranges);
  }
  await assert.rejects(file.read([Buffer.alloc(2)], LARGE.length - 1), { code: 'ERR_CORRUPT' });
});

const whole = (request) => ({ ...request, headers: {} });
const ZIPPED = gzipSync(DATA);
const QUIRKS = {
  'ignores Range': (request, response) => serving(DATA)(whole(request), response),
  'sends a range with status 200': (request, response) =>
    reply(response, { ...answerFor(request, DATA), status: 200 }),
  'gives no length': (_, response) => response.write(DATA, () => response.end()),
  'sends less than was asked for': (request, response) => {
    const [first, last] = request.headers.range.match(/\d+/g).map(Number);
    serving(DATA)({ headers: { range: `bytes=${first}-${Math.min(last, first + 29_999)}` } }, response);
  },
  'starts earlier than was asked for': (request, response) =>
    serving(DATA)({ headers: { range: request.headers.range.replace(/=\d+/, '=0') } }, response),
  'does not know the size of a range': (request, response) => {
    const answer = answerFor(request, DATA);
    if (answer.status === 206)
      answer.headers['content-range'] = answer.headers['content-range'].replace(/\d+$/, '*');
    reply(response, answer);
  },
  'sends ranges of a gzip stream': (request, response) =>
    serving(ZIPPED)(request, response.setHeader('content-encoding', 'gzip')),
  'always uses Brotli': (_, response) =>
    reply(response, {
      headers: { 'content-encoding': 'br' },
      body: brotliCompressSync(DATA, { params: { 1: 1 } }),
    }),
  'breaks every connection after 9,000 bytes': (request, response) => {
    const { status, headers, body } = answerFor(request, DATA);
    response.writeHead(status, { ...headers, 'content-length': body.length });
    response.write(body.subarray(0, 9000), () => response.socket?.end());
  },
};
for (const [quirk, handle] of Object.entries(QUIRKS)) {
  test(`a server that ${quirk} gives the right bytes`, async (t) => {
    const head = Buffer.alloc(100);
    const file = await storageAt((await startServer(t, handle)).url).open('f', head);
    assert.deepEqual([file.size, head], [DATA.length, DATA.subarray(0, 100)]);
    await assertReads(file, DATA, [
      [299_990, 10],
      [3, 100_001],
    ]);
    await assertReads(file, DATA, [[150_000, 7]]);
  });
}

test('an empty file has size 0', async (t) => {
  const server = await startServer(t, serving(Buffer.alloc(0)));
  assert.equal((await storageAt(server.url).open('f')).size, 0);
  server.handle = (_, response) => reply(response, {});
  assert.equal((await storageAt(server.url).open('f')).size, 0);
});

test('a missing file is undefined, a refusal fails at once, and a failure after seven attempts', async (t) => {
  const server = await startServer(t);
  for (const [status, attempts] of [
    [404],
    [410],
    [401, 1],
    [403, 1],
    [204, 1],
    [429, 7],
    [500, 7],
    [503, 7],
  ]) {
    server.requests.length = 0;
    server.handle = (_, response) => reply(response, { status });
    const opening = storageAt(server.url).open('f');
    if (!attempts) assert.equal(await opening, undefined);
    else
      await assert.rejects(opening, {
        code: 'ERR_REMOTE',
        status,
        message: new RegExp(`/f: status ${status}`),
      });
    assert.equal(server.requests.length, attempts ?? 1);
  }
  server.handle = (request) => request.socket.destroy();
  await assert.rejects(storageAt(server.url).open('f'), /ECONNRESET, after 7 attempts/);
});

test('resets, 429 and 5xx are ridden out, and Retry-After is obeyed unless it is too long', async (t) => {
  const faults = [
    (request) => request.socket.resetAndDestroy(),
    (_, response) => reply(response, { status: 502 }),
    (_, response) => reply(response, { status: 429, headers: { 'retry-after': '1' } }),
  ];
  const server = await startServer(t, (...pair) => (faults.shift() ?? serving(DATA))(...pair));
  const started = performance.now();
  assert.equal((await storageAt(server.url).open('f')).size, DATA.length);
  assert.ok(performance.now() - started > 900);
  faults.push((_, response) => reply(response, { status: 503, headers: { 'retry-after': '3600' } }));
  await assert.rejects(storageAt(server.url).open('f'), { status: 503 });
});

test('silence before or within a response is a timeout', async (t) => {
  const server = await startServer(t, () => {});
  await assert.rejects(storageAt(server.url, { silenceMs: 20 }).open('f'), /no answer in time, after 3/);
  server.handle = (_, response) => {
    server.handle = serving(DATA);
    response.writeHead(200, { 'content-length': DATA.length }).write(DATA.subarray(0, 0));
    response.flushHeaders();
  };
  assert.equal(
    (await storageAt(server.url, { silenceMs: 500 }).open('f', Buffer.alloc(9))).size,
    DATA.length,
  );
});

test('a file that is replaced, resized or removed after opening is an error', async (t) => {
  const server = await startServer(t, serving(DATA));
  const file = await storageAt(server.url).open('f');
  const gone = (_, response) => reply(response, { status: 404 });
  for (server.handle of [serving(DATA, '"2"'), serving(LARGE), serving(DATA.subarray(0, 9)), gone]) {
    await assert.rejects(file.read([Buffer.alloc(5)], 50), { code: 'ERR_CORRUPT', message: /\/f changed/ });
  }
});

test('an abort ends requests in flight and waiting, and so does the failure of one of them', async (t) => {
  const server = await startServer(t, serving(LARGE));
  const controller = new AbortController();
  const file = await storageAt(server.url, controller).open('f');
  const ranges = Array.from({ length: 40 }, (_, n) => [n * 200_000, 10]);
  server.handle = (request, response) =>
    request.headers.range === 'bytes=0-9' && reply(response, { status: 403 });
  await assert.rejects(assertReads(file, LARGE, ranges), { status: 403 });
  await until(() => server.atOnce === 0);

  server.handle = () => {};
  const reading = assertReads(file, LARGE, ranges);
  await until(() => server.atOnce >= 32);
  controller.abort('stop');
  await assert.rejects(reading, (reason) => reason === 'stop');
  await until(() => server.atOnce === 0);
});

test('a password follows a redirect to the same server only, and loops end', async (t) => {
  const other = await startServer(t, serving(DATA));
  const moves = { '/a?sig=1': '/b', '/b': `${other.url}/c`, '/loop': '/loop', '/local': 'file:///f' };
  const server = await startServer(t, ({ url }, response) =>
    reply(response, { status: 302, headers: { location: moves[url] } }),
  );
  const file = await storageAt(`${server.url.replace('//', '//me:p%40ss@')}/a?sig=1`).open('');
  await assertReads(file, DATA, [[5, 5]]);
  for (const { headers } of server.requests) assert.equal(headers.authorization, `Basic ${btoa('me:p@ss')}`);
  for (const { url, headers } of other.requests)
    assert.deepEqual([url, headers.authorization], ['/c', undefined]);
  await assert.rejects(storageAt(server.url).open('loop'), /redirects more than 10 times/);
  await assert.rejects(storageAt(server.url).open('local'), /not an HTTP URL/);
});

test('the names of metadata services are told from others', () => {
  assert.deepEqual(['169.254.169.254', '[fd00:ec2::254]', '127.0.0.1'].map(isMetadataHost), [
    true,
    true,
    false,
  ]);
});

test('a password or a signed query is sent, and never shown', async (t) => {
  const server = await startServer(t, ({ url }, response) => response.writeHead(403, url).end(url));
  const location = `${server.url.replace('//', '//me:hush@')}/x.zarr?sig=hush`;
  const storage = storageAt(location);
  const errors = await Promise.all(
    [storage.open('c/0'), storage.write('c/0', [])].map((call) => call.catch((error) => error)),
  );
  assert.deepEqual(
    errors.map(({ code }) => code),
    ['ERR_REMOTE', 'ERR_READ_ONLY'],
  );
  assert.equal(server.requests[0].url, '/x.zarr/c/0?sig=hush');
  const ref = remoteRef(location);
  const shown = [errors, storage, ref, atob(ref.sealed), withoutSecrets(location)];
  assert.doesNotMatch(inspect(shown, { depth: 9, showHidden: true }), /hush/);
  for (const wrong of ['http://me:hush/x@127.0.0.1/', 's3://id:hush/x@bucket/key', 'gs://me:hush@bucket']) {
    assert.throws(
      () => remoteRef(wrong),
      (error) => error.code === 'ERR_INVALID_ARGUMENT' && !/hush/.test(inspect(error)),
    );
  }
  for (const local of ['data.npy', 'C://data', new URL('file:///data')])
    assert.equal(remoteRef(local), undefined);
});
