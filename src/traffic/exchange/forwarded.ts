import { isIP } from 'node:net';
import {
  endToEnd,
  fieldValue,
  filterFields,
  tokensOf,
  withoutFields,
} from '../../wire/http/fields.js';
import { parseAddress, plainIp } from '../../wire/net/address.js';
import type { Body, Request } from '../../wire/http/transport.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { forwardsLeft } from './max-forwards.js';

const REWRITTEN = ['host', 'via', 'x-forwarded-for'];
const REWRITTEN_FROM_HTTP2 = [...REWRITTEN, 'cookie'];

export function hasPassedThrough({ fields }: IncomingRequest, pseudonym: string): boolean {
  return fieldValue(fields, 'via')?.includes(pseudonym) ?? false;
}

/** Walks back along `X-Forwarded-For` for as long as each word is a trusted proxy's. */
export function clientOf({ peer, fields }: IncomingRequest): string {
  if (!peer.trusts(peer.ip)) return peer.ip;
  const hops = tokensOf(fieldValue(fields, 'x-forwarded-for'));
  let client = peer.ip;
  for (const hop of hops.reverse()) {
    // Some proxies add the client's port.
    const ip = isIP(hop) ? hop : (parseAddress(hop)?.host ?? '');
    if (!isIP(ip)) break;
    client = plainIp(ip);
    if (!peer.trusts(client)) break;
  }
  return client;
}

/** The request as a backend gets it: unchanged, but for the fields that tell of this hop. */
export function forwarded(request: IncomingRequest, body: Body | undefined, via: string): Request {
  const { method, target, host, upgrade, version, peer } = request;
  const received = endToEnd(request.fields);
  const joinsCookies = version === '2';
  let fields = withoutFields(received, joinsCookies ? REWRITTEN_FROM_HTTP2 : REWRITTEN);
  const forwards = forwardsLeft(request);
  if (forwards !== undefined)
    fields = [...withoutFields(fields, ['max-forwards']), 'Max-Forwards', String(forwards - 1)];
  fields.push('Via', appended(fieldValue(received, 'via'), `${version} ${via}`));
  fields.push('X-Forwarded-For', appended(fieldValue(received, 'x-forwarded-for'), peer.ip));
  if (fieldValue(received, 'x-forwarded-proto') === undefined) {
    fields.push('X-Forwarded-Proto', peer.secure ? 'https' : 'http');
  }
  if (host && fieldValue(received, 'x-forwarded-host') === undefined) {
    fields.push('X-Forwarded-Host', host);
  }
  if (joinsCookies) {
    // HTTP/2 may split the one Cookie field into many (RFC 9113, 8.2.3).
    const crumbs = filterFields(received, (name) => name === 'cookie').filter(
      (_, i) => i % 2 === 1,
    );
    if (crumbs.length > 0) fields.push('cookie', crumbs.join('; '));
  }

  const acceptsTrailers = tokensOf(fieldValue(request.fields, 'te')).includes('trailers');
  return { method, target, host, fields, body, upgrade, acceptsTrailers };
}

function appended(earlier: string | undefined, value: string): string {
  return earlier ? `${earlier}, ${value}` : value;
}
