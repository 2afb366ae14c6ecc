// What lets a request past the guards.
import { createHmac } from 'node:crypto';

export const USER = 'app';
export const PASSWORD = 'soak password';
export const API_KEY = 'soak-key';
export const SESSION = 'session=soak';
export const LINK_SECRET = 'soak secret';

/** In 2100, so that a page's link, and with it its key in the cache, never changes. */
const EXPIRES = 4_102_444_800;

/** By the rule in docs/reference/routes.md, for a path with no query. */
export function signed(path: string): string {
  const signature = createHmac('sha256', LINK_SECRET).update(`${EXPIRES}\n${path}`);
  return `${path}?signature=${signature.digest('base64url')}&expires=${EXPIRES}`;
}
