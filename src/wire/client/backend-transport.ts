import { fieldValue } from '../http/fields.js';
import type { Address } from '../net/address.js';
import type { Dialer, DialOptions } from '../net/dialer.js';
import { Http2Transport } from '../http2/client/transport.js';
import { NodeTransport } from '../http1/client/node-transport.js';
import type { Call, Receiver, Request, Transport } from '../http/transport.js';
import { UndiciTransport } from '../http1/client/undici-transport.js';

export type Protocol = 'http1' | 'http2';

/** How the traffic port of an upstream's backends is spoken to. */
export interface Link extends DialOptions {
  readonly protocol: Protocol;
}

/** The methods on which undici keeps a `Content-Length: 0`. */
const EXPECT_A_BODY = new Set(['POST', 'PUT', 'PATCH', 'QUERY', 'PROPFIND', 'PROPPATCH']);

function undiciIsFaithful({ method, target, fields, body }: Request): boolean {
  if (!target.startsWith('/') || fieldValue(fields, 'expect') !== undefined) return false;
  if (body) return body.whole() !== undefined;
  return EXPECT_A_BODY.has(method) || fieldValue(fields, 'content-length') === undefined;
}

/** Gives each request to the client that can carry it unchanged. Each is made when first needed. */
export class BackendTransport implements Transport {
  closed = false;
  #undici: Transport | undefined;
  #node: Transport | undefined;
  #http2: Transport | undefined;

  constructor(
    private readonly address: Address,
    private readonly protocol: Protocol,
    private readonly dialer: Dialer,
  ) {}

  send(request: Request, receiver: Receiver): Call {
    return this.#clientFor(request).send(request, receiver);
  }

  closeIdle(): void {
    for (const client of [this.#undici, this.#node, this.#http2]) client?.closeIdle();
  }

  close(): void {
    this.closed = true;
    for (const client of [this.#undici, this.#node, this.#http2]) client?.close();
  }

  #clientFor(request: Request): Transport {
    const { address, dialer } = this;
    // An upgrade exists in HTTP/1.1 alone.
    if (request.upgrade === undefined) {
      if (this.protocol === 'http2') return (this.#http2 ??= new Http2Transport(address, dialer));
      if (undiciIsFaithful(request)) return (this.#undici ??= new UndiciTransport(address, dialer));
    }
    return (this.#node ??= new NodeTransport(address, dialer));
  }
}
