import { createHash, timingSafeEqual } from 'node:crypto';

export function digestOf(secret: string | Buffer): Buffer {
  return createHash('sha256').update(secret).digest();
}

/**
 * Compares digests, which have a fixed length, so the timing reveals nothing about either secret, not
 * even its length.
 */
export function isSameSecret(a: string | Buffer, b: string | Buffer): boolean {
  return timingSafeEqual(digestOf(a), digestOf(b));
}
