// The program of the thread in hasher.ts.
import { parentPort } from 'node:worker_threads';
import md5Module from 'apache-md5';
import { compareSync } from 'bcryptjs';
import { isSameSecret } from '../../../support/secrets.js';
import type { HashCheck } from './hasher.js';
import { shaCrypt } from './sha-crypt.js';

// The module is the function, though its types say that it has the function as `default`.
const apacheMd5 = md5Module as unknown as typeof md5Module.default;

function matches({ password, hash }: HashCheck): boolean {
  if (/^\$(apr)?1\$/.test(hash)) return isSameSecret(apacheMd5(password, hash), hash);
  if (hash.startsWith('$2')) return compareSync(Buffer.from(password, 'latin1').toString(), hash);
  return isSameSecret(shaCrypt(password, hash), hash);
}

parentPort?.on('message', (check: HashCheck) => {
  try {
    parentPort?.postMessage(matches(check));
  } catch {
    // A hash that is malformed lets nobody in.
    parentPort?.postMessage(false);
  }
});
