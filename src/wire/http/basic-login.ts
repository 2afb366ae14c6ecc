import { unescape } from 'node:querystring';

/** The value of `Authorization` for the login in a URL, if it has one. */
export function basicLoginOf({ username, password }: URL): string | undefined {
  if (!username && !password) return undefined;
  return `Basic ${Buffer.from(`${unescape(username)}:${unescape(password)}`).toString('base64')}`;
}
