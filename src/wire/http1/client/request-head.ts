import { fieldValue } from '../../http/fields.js';
import type { Request } from '../../http/transport.js';
import { fieldLines, hostLine, requestLine } from '../codec/encoder.js';
import type { Framing } from '../codec/head.js';

/** Some servers answer 411 to these unless they state a length. */
const EXPECT_A_BODY = new Set(['POST', 'PUT', 'PATCH', 'QUERY', 'PROPFIND', 'PROPPATCH']);

/** Nothing for a request that has no body, and need not say so. */
export function framingOf({ method, fields, body }: Request): Framing | undefined {
  if (!body) {
    const saysSo = EXPECT_A_BODY.has(method) || fieldValue(fields, 'content-length') !== undefined;
    return saysSo ? 0 : undefined;
  }
  // HTTP/2 can have both a length and trailers; here, trailers need chunks.
  return body.length === undefined || body.hasTrailers ? 'chunked' : body.length;
}

/** Throws `Malformed` if HTTP/1.1 cannot carry it. */
export function requestHead(request: Request, host: string, framing: Framing | undefined): string {
  const { method, target, fields, upgrade } = request;
  // A server of HTTP/1.0 keeps a connection only if it is asked to.
  const connection =
    upgrade === undefined
      ? 'Connection: keep-alive\r\n'
      : fieldLines(['Connection', 'Upgrade', 'Upgrade', upgrade]);
  return `${requestLine(method, target)}${hostLine(host)}${fieldLines(fields, framing)}${connection}\r\n`;
}
