// An `inbound` that cannot connect to its app tells the calling Plimsoll that the request was not
// delivered, so that any method can go elsewhere. It names that caller, by its pseudonym in `Via`:
// the same words passed along by an app name some other caller, and are not believed.
import { fieldValue, type Fields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { proxyStatusOf, type Refusal } from '../../wire/http/refusal.js';
import { Failure, type FailureType } from '../../wire/net/failure.js';

const UNCONNECTED: readonly (readonly [FailureType, string])[] = [
  ['connection_refused', 'its app refused the connection'],
  ['connection_timeout', 'its app took no connection in time'],
];

export function vouch(refusal: Refusal, { fields }: IncomingRequest): Refusal {
  if (!UNCONNECTED.some(([error]) => error === refusal.error)) return refusal;
  return { ...refusal, caller: /plimsoll-[\da-f]{8}$/.exec(fieldValue(fields, 'via') ?? '')?.[0] };
}

/** An app that is itself a proxy could relay our caller's own name. One more member disowns it. */
export function disown({ status, fields }: ResponseHead): Fields {
  const vouches = fieldValue(fields, 'proxy-status')?.includes('; caller=plimsoll-');
  return vouches ? [...fields, 'Proxy-Status', `plimsoll; received-status=${status}`] : fields;
}

/** The failure that this answer vouches for, if it does. */
export function undelivered(
  { status, fields, final }: ResponseHead,
  caller: string,
): Failure | undefined {
  // To a gRPC client it is a 200 with no body.
  if (status !== 502 && status !== 504 && !final) return undefined;
  const said = fieldValue(fields, 'proxy-status');
  if (said === undefined) return undefined;
  const known = UNCONNECTED.find(([error]) => said === proxyStatusOf({ error, caller }));
  return known && new Failure(known[0], 'unconnected', known[1]);
}
