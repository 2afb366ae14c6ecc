// The headers of an answer, into the store and out of it.
import { withoutOrca } from '../../../fleet/load/orca.js';
import type { IncomingRequest } from '../../../wire/http/caller.js';
import {
  fieldValue,
  HeaderNameSet,
  namesIn,
  withoutFields,
  type Fields,
} from '../../../wire/http/fields.js';
import type { ResponseHead } from '../../../wire/http/message.js';
import { partFor } from '../conditions.js';
import { detached, type Stored } from './store.js';
import { stalenessOf } from './policy.js';

const NOT_STORED = new HeaderNameSet([
  'age',
  'content-length',
  'set-cookie',
  'proxy-authentication-info',
]);
/** These headers describe the stored body, which a 304 does not replace. */
const NOT_UPDATED = new HeaderNameSet([
  'content-encoding',
  'content-length',
  'content-md5',
  'content-range',
  'etag',
]);

export function storedFields(status: number, fields: Fields, size: number): Fields {
  // A load report is for the one caller that asked, and only for now.
  const kept = withoutFields(withoutOrca(fields), NOT_STORED).map(detached);
  if (fieldValue(kept, 'date') === undefined) kept.push('Date', new Date().toUTCString());
  return status === 204 ? kept : [...kept, 'Content-Length', String(size)];
}

/** The stored headers, with those of a 304 in their place. */
export function updatedFields(stored: Fields, news: Fields): Fields {
  const taken = withoutFields(news, NOT_UPDATED);
  return [...withoutFields(stored, new HeaderNameSet([...namesIn(taken), 'date'])), ...taken];
}

export function withStatus(fields: Fields, status: string): Fields {
  return [...fields, 'Cache-Status', `plimsoll; ${status}`];
}

/** With the age and the remaining lifetime of a stored answer. */
export function agedFields({ fields, policy }: Stored, status: string, nowMs: number): Fields {
  const age = String(Math.floor((nowMs - policy.generatedAtMs) / 1000));
  const ttl = Math.floor(-stalenessOf(policy, nowMs) / 1000);
  return [...fields, 'Age', age, 'Cache-Status', `plimsoll; ${status}; ttl=${ttl}`];
}

/** What this request gets of a stored body: all of it, a range, or a 304. */
export function replyOf(
  request: IncomingRequest,
  { status, body }: Stored,
  fields: Fields,
): [ResponseHead, Buffer] {
  if (status !== 200) return [{ status, fields }, body];
  const { start, end, ...head } = partFor(request, fields, body.length);
  return [head, end - start === body.length ? body : body.subarray(start, end)];
}
