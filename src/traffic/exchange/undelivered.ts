// An `inbound` whose app refuses connections tells the calling Plimsoll that the request was not
// delivered, so that any method can go elsewhere. It names that caller, by its pseudonym in `Via`:
// the same words passed along by an app name some other caller, and are not believed.
import { fieldValue, type Fields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { proxyStatusOf, type Refusal } from '../../wire/http/refusal.js';

export function vouch(refusal: Refusal, { fields }: IncomingRequest): Refusal {
  if (refusal.error !== 'connection_refused') return refusal;
  return { ...refusal, caller: /plimsoll-[\da-f]{8}$/.exec(fieldValue(fields, 'via') ?? '')?.[0] };
}

/** An app that is itself a proxy could relay our caller's own name. One more member disowns it. */
export function disown({ status, fields }: ResponseHead): Fields {
  const vouches = fieldValue(fields, 'proxy-status')?.includes('; caller=plimsoll-');
  return vouches ? [...fields, 'Proxy-Status', `plimsoll; received-status=${status}`] : fields;
}

export function isUndelivered({ status, fields, final }: ResponseHead, caller: string): boolean {
  // To a gRPC client it is a 200 with no body.
  if (status !== 502 && !final) return false;
  return (
    fieldValue(fields, 'proxy-status') === proxyStatusOf({ error: 'connection_refused', caller })
  );
}
