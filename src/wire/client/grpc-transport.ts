import { PREFIX_BYTES } from '../http/grpc-messages.js';
import type { Call, Link, Receiver, Request, Transport } from '../http/transport.js';
import { NotHttp2 } from '../http2/client/session.js';
import { Http2Transport } from '../http2/client/transport.js';
import type { Address } from '../net/address.js';
import type { Failure } from '../net/failure.js';
import { fixedBody } from './ask.js';
import { FallbackCall } from './fallback-call.js';

/** Any gRPC server answers this at once, if only to say that it has no such service. */
export const HEALTH_CALL: Request = {
  method: 'POST',
  target: '/grpc.health.v1.Health/Check',
  fields: ['content-type', 'application/grpc', 'user-agent', 'plimsoll'],
  body: fixedBody(Buffer.alloc(PREFIX_BYTES)),
  acceptsTrailers: true,
};

/** How long a backend that has rejected HTTP/2 gets HTTP/1.1 before HTTP/2 is tried again. */
const HTTP1_FALLBACK_MS = 10_000;

/**
 * Sends gRPC calls to a backend whose protocol is not set. It uses HTTP/2, unless the backend answers
 * the handshake in another protocol, and then HTTP/1.1, over which some servers accept gRPC. Failing
 * those calls would count as connect failures, so a few stray ones could eject a healthy backend.
 */
export class GrpcTransport extends Http2Transport {
  #http1UntilMs = -Infinity;

  /** The caller owns `http1`, and closes it. */
  constructor(
    address: Address,
    link: Link,
    private readonly http1: Transport,
  ) {
    super(address, link);
  }

  override send(request: Request, receiver: Receiver): Call {
    const { clock } = this.link.dialer;
    if (clock.now() < this.#http1UntilMs) return this.http1.send(request, receiver);
    const fallback = new FallbackCall(receiver, (failure) => {
      if (this.closed || !rejectsHttp2(failure)) return undefined;
      this.#http1UntilMs = clock.now() + HTTP1_FALLBACK_MS;
      return this.http1.send(request, receiver);
    });
    fallback.call = super.send(request, fallback);
    return fallback;
  }
}

/** A connection that just closes is not a rejection: a gRPC server that is stopping does that too. */
function rejectsHttp2(failure: Failure): boolean {
  if (failure instanceof NotHttp2) return true;
  return failure.reach === 'unconnected' && failure.message.endsWith('no application protocol');
}
