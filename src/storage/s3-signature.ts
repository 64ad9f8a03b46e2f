import { createHash, createHmac } from 'node:crypto';
import { unescape as decodeLeniently } from 'node:querystring';
import { encode, type HttpRequest } from './http-client.js';
import type { S3Keys } from './s3-settings.js';

/** The headers that sign a request by AWS Signature Version 4. The body's hash lets the server check it too. */
export function sign(request: HttpRequest, keys: S3Keys, region: string): Record<string, string> {
  const time = new Date().toISOString().replace(/[-:]|\.\d+/g, '');
  const bodyHash = sha256(request.body ?? []);
  const added = {
    host: new URL(request.origin).host,
    'x-amz-content-sha256': bodyHash,
    'x-amz-date': time,
    ...(keys.token ? { 'x-amz-security-token': keys.token } : {}),
  };
  const own = Object.entries(request.headers).filter(([name]) => name.startsWith('x-amz-'));
  const headers = [...own, ...Object.entries(added)].sort(byName);
  const names = headers.map(([name]) => name).join(';');
  const [path, query] = request.path.split('?');
  const parameters = (query?.split('&') ?? []).map((pair) =>
    pair.split('=').map((part) => encode(decodeLeniently(part))),
  );
  const canonical = [
    request.method,
    path,
    parameters
      .sort(byName)
      .map(([name, value = '']) => `${name}=${value}`)
      .join('&'),
    headers.map(([name, value]) => `${name}:${value}\n`).join(''),
    names,
    bodyHash,
  ].join('\n');

  const scope = [time.slice(0, 8), region, 's3', 'aws4_request'];
  const text = ['AWS4-HMAC-SHA256', time, scope.join('/'), sha256([canonical])].join('\n');
  const signature = [...scope, text].reduce<Buffer>(
    (key, part) => createHmac('sha256', key).update(part).digest(),
    Buffer.from(`AWS4${keys.secret}`),
  );
  const authorization = `AWS4-HMAC-SHA256 Credential=${[keys.id, ...scope].join('/')}, SignedHeaders=${names}, Signature=${signature.toString('hex')}`;
  return { ...added, authorization };
}

function sha256(pieces: readonly (Uint8Array | string)[]): string {
  return pieces.reduce((hash, piece) => hash.update(piece), createHash('sha256')).digest('hex');
}

function byName([a]: string[], [b]: string[]): number {
  return a < b ? -1 : 1;
}
