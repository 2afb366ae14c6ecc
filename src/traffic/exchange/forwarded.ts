import { randomBytes } from 'node:crypto';
import { isIP } from 'node:net';
import { ASK_FIELD } from '../../fleet/load/orca.js';
import {
  fieldValue,
  filterFields,
  isHopByHop,
  looseName,
  HeaderNameSet,
  tokensOf,
  withoutConnectionOptions,
  type Fields,
} from '../../wire/http/fields.js';
import { parseAddress, plainIp } from '../../wire/net/address.js';
import type { Body, Request } from '../../wire/http/transport.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { ACCEPT_WAIT_FIELD, AFFINITY_FIELD } from './decline.js';

const REWRITTEN_FIELDS = new HeaderNameSet([
  'host',
  'via',
  'x-forwarded-for',
  'x-forwarded-proto',
  'x-forwarded-host',
  'max-forwards',
  'cookie',
  ACCEPT_WAIT_FIELD,
  AFFINITY_FIELD,
  ASK_FIELD,
]);

/** Tells the app who called, in Envoy's form. */
const CLIENT_CERT = 'X-Forwarded-Client-Cert';

export interface Hop {
  /** This hop's name in `Via`. A request that already has it has come round in a loop. */
  readonly pseudonym: string;
  /** Each request asks its backend for a load report. */
  readonly asksForReports?: boolean;
}

export function newPseudonym(): string {
  return `plimsoll-${randomBytes(4).toString('hex')}`;
}

/** How many more proxies an OPTIONS or TRACE may pass, if it says so with a number (RFC 9110, 7.6.2). */
export function forwardsLeft({ method, fields }: IncomingRequest): number | undefined {
  if (method !== 'OPTIONS' && method !== 'TRACE') return undefined;
  const text = fieldValue(fields, 'max-forwards') ?? '';
  return /^\d+$/.test(text) ? Math.min(Number(text), 2 ** 31) : undefined;
}

export function hasPassedThrough({ fields }: IncomingRequest, pseudonym: string): boolean {
  return fieldValue(fields, 'via')?.includes(pseudonym) ?? false;
}

/**
 * The client's IP. It walks back along `X-Forwarded-For` for as long as each entry was added by a
 * trusted proxy.
 */
export function clientIpOf({ peer, fields }: IncomingRequest): string {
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

/** The name of a caller that has no identity. */
export const NO_CALLER = 'none';

/** The caller's SPIFFE ID, for logs and metrics. Undefined on a port with no `mtls`. */
export function callerIdOf({ peer }: IncomingRequest): string | undefined {
  return peer.principal?.id ?? (peer.mtls?.mode && NO_CALLER);
}

/**
 * Removes an `X-Forwarded-Client-Cert` that the client sent itself, in each spelling that an app
 * might take for that header.
 */
export function withoutClaimedIdentity(fields: Fields): Fields {
  const isClaim = (name: string): boolean =>
    name.length === CLIENT_CERT.length && looseName(name) === looseName(CLIENT_CERT);
  return fields.some(isClaim) ? filterFields(fields, (name) => !isClaim(name)) : fields;
}

/** The request as a backend gets it: unchanged, but for the fields that tell of this hop. */
export function forwarded(request: IncomingRequest, body: Body | undefined, hop: Hop): Request {
  const { method, target, host, upgrade, version, peer } = request;
  const received = withoutConnectionOptions(request.fields);
  const forwards = forwardsLeft(request);
  const fields: string[] = [];
  let hops: string | undefined, clients: string | undefined, cookie: string | undefined;
  let statesProto = false;
  let statesHost = !host;
  for (let i = 0; i < received.length; i += 2) {
    const name = received[i] ?? '';
    if (isHopByHop(name)) continue;
    const value = received[i + 1] ?? '';
    const known = REWRITTEN_FIELDS.find(name);
    if (known === 'via') hops = appended(hops, value);
    else if (known === 'x-forwarded-for') clients = appended(clients, value);
    // HTTP/2 may split the one Cookie field into many (RFC 9113, 8.2.3).
    else if (known === 'cookie' && version === '2') cookie = appended(cookie, value, '; ');
    else if (known === 'max-forwards' && forwards) fields.push(name, String(forwards - 1));
    else if (known === ASK_FIELD && hop.asksForReports) continue;
    else if (known !== 'host' && known !== ACCEPT_WAIT_FIELD && known !== AFFINITY_FIELD)
      fields.push(name, value);
    statesProto ||= known === 'x-forwarded-proto';
    statesHost ||= known === 'x-forwarded-host';
  }
  fields.push('Via', appended(hops, `${version} ${hop.pseudonym}`));
  fields.push('X-Forwarded-For', appended(clients, peer.ip));
  if (!statesProto) fields.push('X-Forwarded-Proto', peer.secure ? 'https' : 'http');
  if (!statesHost) fields.push('X-Forwarded-Host', host ?? '');
  if (peer.principal) fields.push(CLIENT_CERT, `By=${peer.principal.by};URI=${peer.principal.id}`);
  if (cookie !== undefined) fields.push('cookie', cookie);
  if (hop.asksForReports) fields.push(ASK_FIELD, 'text');

  const te = fieldValue(request.fields, 'te');
  const acceptsTrailers = te === 'trailers' || tokensOf(te).includes('trailers');
  return { method, target, host, fields, body, upgrade, acceptsTrailers };
}

function appended(earlier: string | undefined, value: string, separator = ', '): string {
  return earlier ? earlier + separator + value : value;
}
