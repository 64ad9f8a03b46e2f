import type { IncomingMessage } from 'node:http';
import { unescape as decodeLeniently } from 'node:querystring';
import { MiB } from '../errors/limits.js';
import {
  describeStatus,
  encode,
  encodePath,
  type HttpClient,
  readText,
  remoteFailure,
  type Send,
  Transient,
} from './http-client.js';
import { HttpFile, type Resource } from './http-file.js';
import { isRegion, readS3Settings, type S3Settings } from './s3-settings.js';
import { sign } from './s3-signature.js';
import { unseal } from './sealed.js';
import type { Listed, Storage, StorageRef, StoredFile } from './storage.js';

/** A place in a bucket. */
export type S3Ref = StorageRef & { kind: 's3' };

/** One call of the S3 API. */
interface Operation {
  method: string;
  /** Empty for the bucket itself. */
  key: string;
  query?: Record<string, string>;
  headers?: Record<string, string>;
  body?: readonly Uint8Array[];
}

/** A page of a listing has 1,000 keys of up to 1 KiB each, and escapes make them longer. */
const MAX_REPLY = 16 * MiB;
const TRANSIENT_ERRORS = ['RequestTimeout', 'InternalError', 'SlowDown', 'OperationAborted'];
const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', apos: "'" };

/** The regions that buckets have turned out to be in, by server and bucket. */
const regions = new Map<string, string>();

/** Objects under a key of a bucket, on Amazon S3 or any server that speaks its API. */
export class S3Storage implements Storage {
  readonly #ref: S3Ref;
  readonly #settings: S3Settings;
  readonly #client: HttpClient;

  constructor(ref: S3Ref, client: HttpClient) {
    this.#ref = ref;
    // Another machine can't read the caller's settings, and uses its own.
    this.#settings = unseal<S3Settings>(ref.sealed) ?? readS3Settings();
    this.#client = client;
  }

  locate(name: string): string {
    return `s3://${this.#ref.bucket}/${this.#keyOf(name)}`;
  }

  async open(name: string, head?: Uint8Array): Promise<StoredFile | undefined> {
    const [key, location] = [this.#keyOf(name), this.locate(name)];
    if (key === '') return undefined;
    const get: Resource['get'] = (send, headers) =>
      this.#send(send, `read ${location}`, { method: 'GET', key, headers });
    return HttpFile.open(this.#client, { location, decodes: false, get }, head);
  }

  async write(name: string, pieces: readonly Uint8Array[]): Promise<void> {
    await this.#call('write', name, { method: 'PUT', body: pieces });
  }

  async remove(name: string): Promise<void> {
    await this.#call('remove', name, { method: 'DELETE' });
  }

  async list(name: string): Promise<Listed[] | undefined> {
    const found = await this.#listing(name, { delimiter: '/' });
    if (found.length === 0) return undefined;
    return found
      .map((each) => ({ name: each.replace(/\/$/, ''), isFolder: each.endsWith('/') }))
      .filter((each) => each.name !== '');
  }

  /** The names of all objects under the place, however deep. The empty objects that stand for folders are left out. */
  async listAll(): Promise<string[]> {
    return (await this.#listing('', {})).filter((name) => name !== '' && !name.endsWith('/'));
  }

  /** Has the server copy an object of up to 5 GiB from another place. */
  async copy(source: S3Ref, name: string): Promise<void> {
    const headers = { 'x-amz-copy-source': `/${encodePath(`${source.bucket}/${source.key}/${name}`)}` };
    await this.#call('write', name, { method: 'PUT', headers, body: [] });
  }

  /** Begins to write an object in parts, and gives the upload's id. Nothing appears until it is completed. */
  async beginUpload(name: string): Promise<string> {
    const { text } = await this.#call('write', name, { method: 'POST', query: { uploads: '' }, body: [] });
    const [id] = textsOf(text, 'UploadId');
    if (!id) throw remoteFailure(`write ${this.locate(name)}`, 'the server does not take uploads in parts');
    return id;
  }

  /** Writes the part of this index, from 0, and gives its ETag. */
  async writePart(name: string, uploadId: string, index: number, bytes: Uint8Array): Promise<string> {
    const query = { partNumber: String(index + 1), uploadId };
    return (await this.#call('write', name, { method: 'PUT', query, body: [bytes] })).etag;
  }

  async completeUpload(name: string, uploadId: string, etags: string[]): Promise<void> {
    const parts = etags.map(
      (etag, n) => `<Part><PartNumber>${n + 1}</PartNumber><ETag>${etag}</ETag></Part>`,
    );
    const body = [Buffer.from(`<CompleteMultipartUpload>${parts.join('')}</CompleteMultipartUpload>`)];
    await this.#call('write', name, { method: 'POST', query: { uploadId }, body });
  }

  /** Drops an upload's parts, which would otherwise be kept and charged for. */
  async abortUpload(name: string, uploadId: string): Promise<void> {
    await this.#call('write', name, { method: 'DELETE', query: { uploadId } });
  }

  #keyOf(name: string): string {
    return [this.#ref.key, name].filter(Boolean).join('/');
  }

  /** Every page of a folder's listing, as names relative to it. */
  async #listing(folder: string, options: Record<string, string>): Promise<string[]> {
    const prefix = this.#keyOf(folder) && `${this.#keyOf(folder)}/`;
    const query: Record<string, string> = { 'list-type': '2', 'encoding-type': 'url', prefix, ...options };
    const names = new Set<string>();
    const tokens = new Set<string>();
    for (;;) {
      const { text } = await this.#call('list', folder, { method: 'GET', key: '', query });
      const broken = (reason: string): Error => remoteFailure(`list ${this.locate(folder)}`, reason);
      if (!text.includes('</ListBucketResult>')) throw broken('the answer is not an S3 listing');
      const isEncoded = textsOf(text, 'EncodingType')[0] === 'url';
      const folders = elementsOf(text, 'CommonPrefixes').flatMap((each) => textsOf(each, 'Prefix'));
      for (const listed of [...textsOf(text, 'Key'), ...folders]) {
        const key = isEncoded ? decodeLeniently(listed.replaceAll('+', ' ')) : listed;
        if (key.startsWith(prefix)) names.add(key.slice(prefix.length));
      }
      if (textsOf(text, 'IsTruncated')[0] !== 'true') return [...names];
      const [token] = textsOf(text, 'NextContinuationToken');
      if (!token || tokens.has(token)) throw broken('the server gives no way to the next page');
      tokens.add(token);
      query['continuation-token'] = token;
    }
  }

  /** An operation with a short reply, tried until it succeeds. */
  #call(
    verb: string,
    name: string,
    given: Omit<Operation, 'key'> & { key?: string },
  ): Promise<{ text: string; etag: string }> {
    const action = `${verb} ${this.locate(name)}`;
    return this.#client.retry(action, async (send) => {
      const response = await this.#send(send, action, { key: this.#keyOf(name), ...given });
      const text = response ? await readText(response, MAX_REPLY) : '';
      // A long operation sends its status before it knows the outcome.
      if (text.includes('<Error>')) throw this.#refusal(action, 200, text);
      return { text, etag: response?.headers.etag ?? '' };
    });
  }

  /** Gives a successful response, or undefined if the object to read or remove is missing. */
  async #send(send: Send, action: string, operation: Operation): Promise<IncomingMessage | undefined> {
    const { method, key, query = {}, headers = {}, body } = operation;
    const { endpoint, keys } = this.#settings;
    const bucketId = `${endpoint} ${this.#ref.bucket}`;
    const region = regions.get(bucketId) ?? this.#settings.region;
    const { origin, pathname } = bucketUrl(this.#ref.bucket, region, endpoint);
    const search = Object.entries(query)
      .map(([name, value]) => `${name}=${encode(value)}`)
      .join('&');
    const path =
      (key ? `${pathname.replace(/\/$/, '')}/${encodePath(key)}` : pathname) + (search && `?${search}`);
    const response = await send({
      method,
      origin,
      path,
      headers,
      body,
      authorize: (request) => (keys ? sign(request, keys, region) : {}),
    });
    const status = response.statusCode ?? 0;
    if ([200, 206, 416].includes(status) || (status === 204 && method !== 'GET')) return response;

    const text = await readText(response);
    const actual = String(response.headers['x-amz-bucket-region'] ?? textsOf(text, 'Region')[0] ?? region);
    if (actual !== region && isRegion(actual) && status !== 404) {
      regions.set(bucketId, actual);
      throw new Transient(`the bucket is in the region ${actual}`);
    }
    const mayBeMissing = key !== '' && (method === 'GET' || method === 'DELETE');
    if (status === 404 && mayBeMissing && textsOf(text, 'Code')[0] !== 'NoSuchBucket') return undefined;
    throw this.#refusal(action, status, text);
  }

  /** Only the reply's code is shown. The rest of it may repeat the key's id or the session token. */
  #refusal(action: string, status: number, text: string): Error {
    const code = /<Code>([A-Za-z\d.]{1,60})<\/Code>/.exec(text)?.[1];
    const reason = [describeStatus(status), code].filter(Boolean).join(', ');
    if (code && TRANSIENT_ERRORS.includes(code)) return Object.assign(new Transient(reason), { status });
    if (status !== 401 && status !== 403) return remoteFailure(action, reason, status);
    const advice = this.#settings.keys
      ? 'Check the keys, and that they may list the bucket'
      : 'No keys were found: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE';
    return remoteFailure(action, `${reason}. ${advice}`, status);
  }
}

/** A bucket's URL. Amazon wants its name in the host's, unless no certificate could match that. */
export function bucketUrl(bucket: string, region: string, endpoint: string | undefined): URL {
  if (endpoint) {
    const { origin, pathname } = new URL(endpoint);
    return new URL(`${origin}${pathname.replace(/\/$/, '')}/${bucket}`);
  }
  const host = `s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`;
  return new URL(/^[a-z\d-]+$/.test(bucket) ? `https://${bucket}.${host}` : `https://${host}/${bucket}`);
}

/** The contents of each element of this name. S3's replies have no attributes on them, and no CDATA. */
function elementsOf(xml: string, name: string): string[] {
  return xml
    .split(`<${name}>`)
    .slice(1)
    .map((rest) => rest.split(`</${name}>`, 1)[0]);
}

function textsOf(xml: string, name: string): string[] {
  return elementsOf(xml, name).map((text) =>
    text.replace(/&(?:#(x[\da-f]{1,5}|\d{1,6})|(amp|lt|gt|quot|apos));/gi, (_, number, entity) =>
      number ? String.fromCodePoint(Number(`0${number}`)) : ENTITIES[entity.toLowerCase()],
    ),
  );
}
