// RFC 9110, 7.6.2: a client may say how many proxies its OPTIONS or TRACE is to pass.
import type { IncomingRequest } from '../../wire/http/caller.js';
import { fieldValue } from '../../wire/http/fields.js';

/** Nothing where the request sets no limit, or one that is not a number. */
export function forwardsLeft({ method, fields }: IncomingRequest): number | undefined {
  if (method !== 'OPTIONS' && method !== 'TRACE') return undefined;
  const text = fieldValue(fields, 'max-forwards') ?? '';
  return /^\d+$/.test(text) ? Math.min(Number(text), 2 ** 31) : undefined;
}
