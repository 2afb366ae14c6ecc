import type { Call, Link, Receiver, Request, Transport } from '../http/transport.js';
import { NotHttp2 } from '../http2/client/session.js';
import { Http2Transport } from '../http2/client/transport.js';
import type { Address } from '../net/address.js';
import type { Failure } from '../net/failure.js';
import { fixedBody } from './ask.js';
import { Offer } from './offer.js';

/** Any gRPC server answers this at once, if only to say that it has no such service. */
export const HEALTH_CALL: Request = {
  method: 'POST',
  target: '/grpc.health.v1.Health/Check',
  fields: ['content-type', 'application/grpc', 'user-agent', 'plimsoll'],
  body: fixedBody(Buffer.alloc(5)),
  acceptsTrailers: true,
};

/** For this long, a backend that has turned HTTP/2 down is not offered it again. */
const REMEMBER_MS = 10_000;

/**
 * Carries gRPC calls to a backend whose protocol is not set: as HTTP/2, unless it answers the handshake
 * in another protocol. It then gets them as HTTP/1.1, over which some servers take gRPC. To fail them
 * would count as a failure to connect, and let a few stray calls eject a sound backend.
 */
export class GrpcTransport extends Http2Transport {
  #http1UntilMs = -Infinity;

  /** `http1` stays its owner's to close. */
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
    const offer = new Offer(receiver, (failure) => {
      if (this.closed || !turnsDownHttp2(failure)) return undefined;
      this.#http1UntilMs = clock.now() + REMEMBER_MS;
      return this.http1.send(request, receiver);
    });
    offer.call = super.send(request, offer);
    return offer;
  }
}

/** A connection that merely closes is no sign of that, since a gRPC server that is stopping does so too. */
function turnsDownHttp2(failure: Failure): boolean {
  if (failure instanceof NotHttp2) return true;
  return failure.reach === 'unconnected' && failure.message.endsWith('no application protocol');
}
