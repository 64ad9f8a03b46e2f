import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';

const KEY_NAME = 'serialized-element-arrays.sealing-key';
const CIPHER = 'aes-256-gcm';
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** This process's key. A thread inherits it, provided that this ran before the thread was started. */
export function sealingKey(): Uint8Array {
  if (!getEnvironmentData(KEY_NAME)) setEnvironmentData(KEY_NAME, randomBytes(32));
  return getEnvironmentData(KEY_NAME) as Uint8Array;
}

/**
 * Encrypts secrets so that only this process's threads can read them. They can then travel with a task's
 * description, which may be printed, stored or sent to a cluster. Equal secrets give equal text.
 */
export function seal(secrets: object): string {
  const text = JSON.stringify(secrets);
  const nonce = createHmac('sha256', sealingKey()).update(text).digest().subarray(0, NONCE_BYTES);
  const cipher = createCipheriv(CIPHER, sealingKey(), nonce);
  const body = Buffer.concat([cipher.update(text), cipher.final()]);
  return Buffer.concat([nonce, cipher.getAuthTag(), body]).toString('base64');
}

/** What {@link seal} was given, or undefined if there was nothing or another process sealed it. */
export function unseal<T>(sealed: string | undefined): T | undefined {
  if (sealed === undefined) return undefined;
  const bytes = Buffer.from(sealed, 'base64');
  try {
    const decipher = createDecipheriv(CIPHER, sealingKey(), bytes.subarray(0, NONCE_BYTES));
    decipher.setAuthTag(bytes.subarray(NONCE_BYTES, NONCE_BYTES + TAG_BYTES));
    const body = decipher.update(bytes.subarray(NONCE_BYTES + TAG_BYTES));
    return JSON.parse(Buffer.concat([body, decipher.final()]).toString());
  } catch {
    return undefined;
  }
}
