import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { condaFolder } from '../../.ci/tools.js';
import { s3Environment, startServer } from './http-server.js';

/**
 * Starts rclone's S3 server, which checks signatures, behind a server of ours that can be made to misbehave.
 * It sets the environment to match. `bucket` is the folder that holds s3://bucket.
 * @param otherKeys More that it accepts, each as `id,secret`.
 */
export async function startS3(t, otherKeys = []) {
  const root = mkdtempSync(join(tmpdir(), 'scratch-'));
  const bucket = join(root, 'bucket');
  mkdirSync(bucket);
  let url;
  const forward = (incoming, response) => {
    const { method, headers, url: path } = incoming;
    const outgoing = request(url, { method, headers, path }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
    );
    incoming.on('error', () => outgoing.destroy()).pipe(outgoing.on('error', () => response.destroy()));
  };
  const server = await startServer(t, forward);
  Object.assign(process.env, s3Environment(server.url));

  const keys = `${process.env.AWS_ACCESS_KEY_ID},${process.env.AWS_SECRET_ACCESS_KEY}`;
  const options = [
    '--addr',
    '127.0.0.1:0',
    ...[keys, ...otherKeys].flatMap((pair) => ['--auth-key', pair]),
    '--config',
    '',
  ];
  const child = spawn(join(condaFolder(), 'rclone'), ['serve', 's3', root, ...options]);
  const ended = once(child, 'close');
  t.after(async () => {
    child.kill('SIGKILL');
    await ended;
    rmSync(root, { recursive: true, force: true });
  });
  url = await new Promise((resolve, reject) => {
    let log = '';
    child.stderr.on('data', (text) => {
      log += text;
      const [address] = /http:\/\/127\.0\.0\.1:\d+/.exec(log) ?? [];
      if (address) resolve(address);
    });
    ended.then(() => reject(new Error(`rclone ended: ${log}`)));
  });
  return Object.assign(server, { bucket, forward });
}
