import { IncomingMessage } from 'node:http';
import { fieldValue, tokensOf } from '../../http/fields.js';
import type { IncomingRequest, Peer } from '../../http/caller.js';
import { badRequest, type Refusal } from '../../http/refusal.js';

const ABSOLUTE_FORM = /^https?:\/\/([^/?#]*)(.*)$/is;
const AUTHORITY = /^(\[[\w:.%-]+\]|[\w.~%!$&'()*+;=-]*)(:\d*)?$/;

/**
 * node:http hands every upgrade offer to the upgrade listener, asking this property first. An offer
 * of h2c, and one that comes with a body, are declined here and served as plain requests.
 */
export class ProxiedMessage extends IncomingMessage {
  declare private offered: boolean;

  get upgrade(): boolean {
    if (!this.offered || this.method === 'CONNECT') return this.offered;
    const protocols = tokensOf(fieldValue(this.rawHeaders, 'upgrade'));
    return this.httpVersion === '1.1' && !protocols.includes('h2c') && bodyLength(this) === 0;
  }

  set upgrade(offered: boolean) {
    this.offered = offered;
  }
}

/** Unknown for a chunked body. */
function bodyLength({ rawHeaders }: IncomingMessage): number | undefined {
  if (fieldValue(rawHeaders, 'transfer-encoding') !== undefined) return undefined;
  return Number(fieldValue(rawHeaders, 'content-length') ?? 0);
}

/** What Node's parser lets through, though two servers could read it in two ways. */
export function objectionTo(message: IncomingMessage): Refusal | undefined {
  const { httpVersion, rawHeaders, method, url = '' } = message;
  if (httpVersion !== '1.1' && httpVersion !== '1.0') {
    return badRequest('this version of HTTP is not supported', 505);
  }

  const coding = fieldValue(rawHeaders, 'transfer-encoding');
  if (coding !== undefined) {
    const codings = tokensOf(coding);
    const framed = codings.length > 0 && codings.indexOf('chunked') === codings.length - 1;
    if (!framed || httpVersion === '1.0' || fieldValue(rawHeaders, 'content-length')) {
      return badRequest('the length of the body is ambiguous');
    }
    if (codings.length > 1) return badRequest('the only transfer coding supported is chunked', 501);
  }

  // Repeated lines have been joined by a comma, which no host may hold.
  const host = fieldValue(rawHeaders, 'host');
  const needsHost = httpVersion === '1.1' && method !== 'CONNECT';
  if (host === undefined ? needsHost : !AUTHORITY.test(host)) {
    return badRequest('a request needs exactly one valid Host');
  }

  if (url.startsWith('/') || (url === '*' && method === 'OPTIONS')) {
    return method === 'CONNECT' ? badRequest('CONNECT takes host:port') : undefined;
  }
  const authority = method === 'CONNECT' ? url : ABSOLUTE_FORM.exec(url)?.[1];
  return authority && AUTHORITY.test(authority) ? undefined : badRequest('the target is not valid');
}

export function requestOf(message: ProxiedMessage, peer: Peer): IncomingRequest {
  const { method = '', url = '', rawHeaders: fields } = message;
  let [host, target] = [fieldValue(fields, 'host'), url];
  const proxyForm = !url.startsWith('/') && url !== '*';
  if (method === 'CONNECT') host = url;
  else if (proxyForm) {
    [, host, target = ''] = ABSOLUTE_FORM.exec(url) ?? [];
    if (!target.startsWith('/')) target = method === 'OPTIONS' && !target ? '*' : `/${target}`;
  }

  const length = message.upgrade ? 0 : bodyLength(message);
  const ending = (): string[] | undefined => (message.complete ? message.rawTrailers : undefined);
  return {
    version: message.httpVersion,
    method,
    target,
    host,
    proxyForm,
    fields,
    body: length === 0 ? undefined : { stream: message, length, ending },
    upgrade: message.upgrade ? fieldValue(fields, 'upgrade') : undefined,
    peer,
  };
}
