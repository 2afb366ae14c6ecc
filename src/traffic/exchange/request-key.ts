import type { KeyPart } from '../../config/schema/balancing.js';
import { cookieValue } from '../../wire/http/cookies.js';
import { fieldValue } from '../../wire/http/fields.js';
import { normalizedPath } from '../../wire/http/target.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { clientIpOf } from './forwarded.js';

export type KeyReader = (request: IncomingRequest) => string | undefined;

/** An empty key counts as no key, or all clients that leave it blank would be taken for one. */
export function keyReader(parts: readonly KeyPart[]): KeyReader {
  return (request) => {
    const values = parts.map((part) => read(part, request) ?? '');
    if (!values.some(Boolean)) return undefined;
    return values.length === 1 ? values[0] : JSON.stringify(values);
  };
}

function read(key: KeyPart, request: IncomingRequest): string | undefined {
  const { target, fields, host } = request;
  switch (key.kind) {
    case 'ip':
      return clientIpOf(request);
    case 'caller':
      // A plain caller must not escape a limit by having no name.
      return request.peer.principal?.id ?? clientIpOf(request);
    case 'path':
      return normalizedPath(target);
    case 'uri':
      return target;
    case 'header':
      // In HTTP/2 the host is a pseudo-header, and is not among the fields.
      return key.name === 'host' ? host : fieldValue(fields, key.name);
    case 'cookie':
      return cookieValue(fields, key.name);
    case 'query':
      return new URLSearchParams(/\?[^#]*/.exec(target)?.[0]).get(key.name) ?? undefined;
  }
}
