// An `inbound` that cannot connect to its app tells the calling Plimsoll that the request was not
// delivered, so that any method can go elsewhere. It names that caller, by its pseudonym in `Via`:
// the same words passed along by an app name some other caller, and are not believed.
import { fieldValue, type Fields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import type { Refusal } from '../../wire/http/refusal.js';
import { Failure, type FailureType } from '../../wire/net/failure.js';

const VOUCHER = /^plimsoll; error=(\w+); caller=(\S+)$/;

const REASONS: readonly (readonly [FailureType, string])[] = [
  ['connection_refused', 'its app refused the connection'],
  ['connection_timeout', 'its app took no connection in time'],
];
const OTHER_REASON = ['connection_terminated', 'it could not connect to its app'] as const;

export function vouch(refusal: Refusal, { fields }: IncomingRequest): Refusal {
  if (refusal.reach !== 'unconnected') return refusal;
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
  const [, error, named] = VOUCHER.exec(fieldValue(fields, 'proxy-status') ?? '') ?? [];
  if (named !== caller) return undefined;
  const [type, message] = REASONS.find(([known]) => known === error) ?? OTHER_REASON;
  return new Failure(type, 'unconnected', message);
}
