import type { Call, Link, Protocol, Receiver, Request, Transport } from '../http/transport.js';
import { Http1Transport } from '../http1/client/transport.js';
import { Http2Transport } from '../http2/client/transport.js';
import type { Address } from '../net/address.js';
import { BadAnswer, type Failure } from '../net/failure.js';
import { FallbackCall } from './fallback-call.js';

export function transportTo(address: Address, protocol: Protocol, link: Link): Transport {
  return protocol === 'http2'
    ? new Http2WithUpgrades(address, link)
    : new Http1Transport(address, link);
}

/**
 * Uses HTTP/2, except for `Upgrade` requests, which only HTTP/1.1 has. If the backend speaks only
 * HTTP/2, the request is resent without the upgrade.
 */
class Http2WithUpgrades extends Http2Transport {
  #http1: Transport | undefined;

  override send(request: Request, receiver: Receiver): Call {
    if (request.upgrade === undefined) return super.send(request, receiver);
    const fallback = new FallbackCall(receiver, (failure) =>
      !this.closed && rejectsHttp1(failure)
        ? super.send({ ...request, upgrade: undefined }, receiver)
        : undefined,
    );
    fallback.call = (this.#http1 ??= new Http1Transport(this.address, this.link)).send(
      request,
      fallback,
    );
    return fallback;
  }

  override closeIdle(): void {
    super.closeIdle();
    this.#http1?.closeIdle();
  }

  override close(): void {
    super.close();
    this.#http1?.close();
  }
}

/** An HTTP/2-only server answers HTTP/1.1 with a SETTINGS frame, or refuses the TLS handshake. */
function rejectsHttp1(failure: Failure): boolean {
  if (failure.type === 'http_protocol_error') return !(failure instanceof BadAnswer);
  return failure.type === 'tls_protocol_error' && failure.reach === 'unconnected';
}
