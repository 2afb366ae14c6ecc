import type { IncomingBody, IncomingRequest, Peer } from '../../http/caller.js';
import { fieldValue, tokensOf } from '../../http/fields.js';
import { IS_AUTHORITY, Malformed } from '../../http/grammar.js';
import type { RequestHead } from '../codec/head.js';

const ABSOLUTE_FORM = /^https?:\/\/([^/?#]*)(.*)$/is;
/** Upgrades to other ways of carrying HTTP. Tunnelled, their requests would bypass every route and guard. */
const HTTP_UPGRADES = /^(h2c?|http|tls)(\/|$)/;

/** Throws `Malformed` if two servers could differ on where the request is meant to go. */
export function requestOf(
  head: RequestHead,
  body: IncomingBody | undefined,
  peer: Peer,
): IncomingRequest {
  const { version, method, fields } = head;
  let { target } = head;
  // Repeated lines have been joined by a comma, which no host may hold.
  let host = fieldValue(fields, 'host');
  const needsHost = version === '1.1' && method !== 'CONNECT';
  if (host === undefined ? needsHost : !IS_AUTHORITY.test(host))
    throw new Malformed('it needs exactly one valid Host');

  const proxyForm = !target.startsWith('/') && !(target === '*' && method === 'OPTIONS');
  if (method === 'CONNECT') {
    if (!IS_AUTHORITY.test(target)) throw new Malformed('CONNECT takes host:port');
    host = target;
  } else if (proxyForm) {
    [, host, target = ''] = ABSOLUTE_FORM.exec(target) ?? [];
    if (!host || !IS_AUTHORITY.test(host)) throw new Malformed('its target is not valid');
    if (!target.startsWith('/')) target = method === 'OPTIONS' && !target ? '*' : `/${target}`;
  }
  const isHttps = proxyForm && /^https:\//i.test(head.target);
  const upgrade = upgradeOf(head);
  return { version, method, target, host, proxyForm, isHttps, fields, body, upgrade, peer };
}

/**
 * The `Upgrade` header, if it is honoured. An upgrade to a form of HTTP, or one with a body, is served
 * as a plain request.
 */
function upgradeOf({ version, fields, framing }: RequestHead): string | undefined {
  const offer = fieldValue(fields, 'upgrade');
  if (!offer || version !== '1.1' || framing !== 0) return undefined;
  const isListed = tokensOf(fieldValue(fields, 'connection')).includes('upgrade');
  return isListed && !tokensOf(offer).some((each) => HTTP_UPGRADES.test(each)) ? offer : undefined;
}

/** Only such requests of one connection may be served at once (RFC 9112, 9.3.2). */
export function isSafeWithoutBody({ method, body }: IncomingRequest): boolean {
  return !body && (method === 'GET' || method === 'HEAD' || method === 'OPTIONS');
}
