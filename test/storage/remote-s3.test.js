// What a real server never does is tried here. remote.check.js runs against one.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { HttpClient } from '../../dist/src/storage/http-client.js';
import { remoteRef } from '../../dist/src/storage/remote-location.js';
import { readS3Settings } from '../../dist/src/storage/s3-settings.js';
import { bucketUrl, S3Storage } from '../../dist/src/storage/s3-storage.js';
import { answerFor, reply, s3Environment, startServer } from '../support/http-server.js';
import { scratchFolder } from '../support/scratch.js';

const refusal = (status, code, more = '') => ({ status, body: `<Error><Code>${code}</Code>${more}</Error>` });

/** Storage on a server that gives these answers in turn, and then serves one byte. */
async function answering(t, answers, environment = {}) {
  const server = await startServer(t, (request, response) =>
    reply(response, answers.shift() ?? answerFor(request, Buffer.of(7))),
  );
  Object.assign(process.env, s3Environment(server.url), environment);
  return {
    server,
    storage: new S3Storage(remoteRef('s3://bucket/x/'), new HttpClient(undefined, { pauseMs: 1 })),
  };
}

test('settings come from the environment, and then from the profile', (t) => {
  const folder = scratchFolder(t);
  const files = {
    AWS_CONFIG_FILE: join(folder, 'config'),
    AWS_SHARED_CREDENTIALS_FILE: join(folder, 'keys'),
  };
  const settings = (env) => readS3Settings({ ...files, ...env });
  assert.deepEqual(settings({}), { endpoint: undefined, region: 'us-east-1', keys: undefined });
  writeFileSync(
    files.AWS_CONFIG_FILE,
    '\ufeff[default]\r\nregion = r1 # near\r\n[profile work]\nservices = own\nregion=r2\n[services own]\nsqs =\n  endpoint_url = http://127.0.0.1:1\ns3 =\n  endpoint_url = http://127.0.0.1:2\n',
  );
  writeFileSync(
    files.AWS_SHARED_CREDENTIALS_FILE,
    '[default]\naws_access_key_id = a\n; aws_session_token = old\naws_secret_access_key = b\n[work]\n AWS_ACCESS_KEY_ID=c\n aws_secret_access_key=d\n aws_session_token=e==\n',
  );
  assert.deepEqual(settings({}), {
    endpoint: undefined,
    region: 'r1',
    keys: { id: 'a', secret: 'b', token: undefined },
  });
  assert.deepEqual(settings({ AWS_PROFILE: 'work' }), {
    endpoint: 'http://127.0.0.1:2',
    region: 'r2',
    keys: { id: 'c', secret: 'd', token: 'e==' },
  });
  const env = {
    AWS_PROFILE: 'work',
    AWS_ACCESS_KEY_ID: 'f',
    AWS_SECRET_ACCESS_KEY: 'g',
    AWS_DEFAULT_REGION: 'r3',
    AWS_ENDPOINT_URL: 'http://127.0.0.1:3',
    AWS_ENDPOINT_URL_S3: 'http://127.0.0.1:4',
  };
  assert.deepEqual(settings(env), {
    endpoint: 'http://127.0.0.1:4',
    region: 'r3',
    keys: { id: 'f', secret: 'g', token: undefined },
  });
  assert.throws(() => settings({ AWS_PROFILE: 'play' }), /no AWS profile 'play'/);
  assert.throws(() => settings({ AWS_ACCESS_KEY_ID: 'f' }), /only one of/);
  assert.throws(() => settings({ AWS_ENDPOINT_URL: '127.0.0.1:9000' }), /starts with http/);
  assert.throws(() => settings({ AWS_REGION: 'a/b' }), /not a region/);
});

test("a bucket is named in Amazon's host, and in another server's path", () => {
  assert.equal(bucketUrl('b', 'eu-west-1').href, 'https://b.s3.eu-west-1.amazonaws.com/');
  assert.equal(bucketUrl('b.c', 'eu-west-1').href, 'https://s3.eu-west-1.amazonaws.com/b.c');
  assert.equal(bucketUrl('b', 'auto', 'http://127.0.0.1:1/s3/').href, 'http://127.0.0.1:1/s3/b');
});

test('a request is signed with the keys of the time of the call, or anonymous without any', async (t) => {
  const signed = await answering(t, [], { AWS_SESSION_TOKEN: 'dummy-token' });
  const anonymous = await answering(t, [refusal(403, 'AccessDenied')], {
    AWS_ACCESS_KEY_ID: '',
    AWS_SECRET_ACCESS_KEY: '',
  });
  await signed.storage.open('../a b');
  const [{ url, headers }] = signed.server.requests;
  assert.deepEqual([url, headers['x-amz-security-token']], ['/bucket/x/../a%20b', 'dummy-token']);
  assert.match(headers.authorization, /^AWS4-HMAC-SHA256 Credential=DUMMYKEYID\/.*x-amz-security-token, /);
  await assert.rejects(anonymous.storage.open('a'), /AccessDenied\. No keys were found/);
  assert.equal(anonymous.server.requests[0].headers.authorization, undefined);
});

test('only a missing key counts as missing, and no error repeats what the server says of the keys', async (t) => {
  const answers = [
    refusal(404, 'NoSuchKey'),
    refusal(404, 'NoSuchBucket'),
    refusal(403, 'InvalidAccessKeyId', '<Message>DUMMYKEYID</Message>'),
  ];
  const { storage } = await answering(t, answers);
  assert.equal(await storage.open('a'), undefined);
  await assert.rejects(storage.open('a'), {
    code: 'ERR_REMOTE',
    message: /s3:\/\/bucket\/x\/a.*NoSuchBucket/,
  });
  const error = await storage.open('a').catch((thrown) => thrown);
  assert.equal(error.status, 403);
  assert.doesNotMatch(
    inspect([error, storage, remoteRef('s3://bucket')], { depth: 9, showHidden: true }),
    /dummy/i,
  );
});

test("a bucket's own region is followed, and a redirect to another server carries no keys", async (t) => {
  const other = await startServer(t, (request, response) =>
    reply(response, answerFor(request, Buffer.of(1, 2))),
  );
  const answers = [
    { status: 301, headers: { 'x-amz-bucket-region': 'eu-north-1' } },
    { status: 307, headers: { location: `${other.url}/a` } },
  ];
  const { server, storage } = await answering(t, answers, { AWS_SESSION_TOKEN: 'dummy-token' });
  assert.equal((await storage.open('a')).size, 2);
  assert.match(server.requests[1].headers.authorization, /\/eu-north-1\/s3\//);
  assert.doesNotMatch(inspect(other.requests), /dummy|amz/i);
});

test('a listing is followed over its pages, and one that is cut short or goes in circles fails', async (t) => {
  const page = (inside, next) => ({
    body: `<ListBucketResult><Prefix>x/</Prefix>${inside}<IsTruncated>${Boolean(next)}</IsTruncated><NextContinuationToken>${next}</NextContinuationToken></ListBucketResult>`,
  });
  const answers = [
    page('<Contents><Key>x/</Key></Contents><Contents><Key>x/a&amp;+&#34;&#x41;</Key></Contents>', 'n+/='),
    page('', 'm'),
    page('<EncodingType>url</EncodingType><CommonPrefixes><Prefix>x/b+%2B/</Prefix></CommonPrefixes>'),
  ];
  const { server, storage } = await answering(t, answers);
  assert.deepEqual(await storage.list(''), [
    { name: 'a&+"A', isFolder: false },
    { name: 'b +', isFolder: true },
  ]);
  assert.match(server.requests[1].url, /continuation-token=n%2B%2F%3D/);
  answers.push(page('', 'n'), page('', 'n'), { body: '<ListBucketResult>' });
  await assert.rejects(storage.list(''), /no way to the next page/);
  await assert.rejects(storage.list(''), /not an S3 listing/);
});

test('an error that comes with status 200 is retried or reported', async (t) => {
  const { server, storage } = await answering(t, [
    refusal(200, 'InternalError'),
    refusal(200, 'InvalidPart'),
  ]);
  await assert.rejects(storage.completeUpload('a', 'id', ['"1"']), /InvalidPart/);
  assert.equal(server.requests.length, 2);
});
