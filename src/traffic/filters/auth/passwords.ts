import { createHash, createHmac, randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { isSameSecret } from '../../../support/secrets.js';
import { checkInWorker } from './hasher.js';

const MAX_REMEMBERED = 1000;

/** Checks passwords against the hashes of an htpasswd file. A right one is hashed only once. */
export class Passwords {
  /** Salts the keys of `#known`, so that they are of no use outside this process. */
  readonly #salt = randomBytes(32);
  /** Logins that have passed, and those that are being checked. */
  readonly #known = new LRUCache<string, Promise<boolean>>({ max: MAX_REMEMBERED });

  /** `password` is latin1: one character for each byte. */
  async match(user: string, password: string, hash: string): Promise<boolean | 'busy'> {
    if (hash.startsWith('{')) return matchesSha1(password, hash);
    const key = createHmac('sha256', this.#salt)
      .update(`${user}:${hash}:${password}`)
      .digest('hex');
    const check = this.#known.get(key) ?? checkInWorker({ password, hash });
    if (!check) return 'busy';
    this.#known.set(key, check);
    let matches = false;
    try {
      return (matches = await check);
    } finally {
      if (!matches) this.#known.delete(key);
    }
  }
}

/** `{SHA}`, or `{SSHA}` with its salt after the digest. It is fast, so it needs no worker. */
function matchesSha1(password: string, hash: string): boolean {
  const stored = Buffer.from(hash.slice(hash.indexOf('}') + 1), 'base64');
  const digest = createHash('sha1').update(password, 'latin1').update(stored.subarray(20)).digest();
  return isSameSecret(digest, stored.subarray(0, 20));
}
