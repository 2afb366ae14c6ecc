// The program of the thread in hasher.ts.
import { parentPort } from 'node:worker_threads';
import md5Module from 'apache-md5';
import { compareSync } from 'bcryptjs';
import { verify } from 'unixcrypt';
import { isSameSecret } from '../../../support/secrets.js';
import type { Question } from './hasher.js';

// The module is the function, though its types say that it has the function as `default`.
const apacheMd5 = md5Module as unknown as typeof md5Module.default;

function matches({ password, hash }: Question): boolean {
  if (/^\$(apr)?1\$/.test(hash)) return isSameSecret(apacheMd5(password, hash), hash);
  const text = Buffer.from(password, 'latin1').toString();
  return hash.startsWith('$2') ? compareSync(text, hash) : verify(text, hash);
}

parentPort?.on('message', (question: Question) => {
  try {
    parentPort?.postMessage(matches(question));
  } catch {
    // A hash that is malformed lets nobody in.
    parentPort?.postMessage(false);
  }
});
