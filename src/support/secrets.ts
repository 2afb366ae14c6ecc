import { createHash, timingSafeEqual } from 'node:crypto';

export function digestOf(secret: string | Buffer): Buffer {
  return createHash('sha256').update(secret).digest();
}

/** Digests have one length, so the time taken tells nothing of either, not even how long it is. */
export function isSameSecret(a: string | Buffer, b: string | Buffer): boolean {
  return timingSafeEqual(digestOf(a), digestOf(b));
}
