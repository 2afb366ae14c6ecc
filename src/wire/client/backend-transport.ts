import type { Call, Link, Protocol, Receiver, Request, Transport } from '../http/transport.js';
import { Http1Transport } from '../http1/client/transport.js';
import { Http2Transport } from '../http2/client/transport.js';
import type { Address } from '../net/address.js';
import { BadAnswer, type Failure } from '../net/failure.js';
import { Offer } from './offer.js';

export function transportTo(address: Address, protocol: Protocol, link: Link): Transport {
  return protocol === 'http2' ? new WithUpgrades(address, link) : new Http1Transport(address, link);
}

/** HTTP/2, but for upgrades, which exist in HTTP/1.1 alone. A backend that has only HTTP/2 gets the plain request. */
class WithUpgrades extends Http2Transport {
  #http1: Transport | undefined;

  override send(request: Request, receiver: Receiver): Call {
    if (request.upgrade === undefined) return super.send(request, receiver);
    const offer = new Offer(receiver, (failure) =>
      !this.closed && turnsDownHttp1(failure)
        ? super.send({ ...request, upgrade: undefined }, receiver)
        : undefined,
    );
    offer.call = (this.#http1 ??= new Http1Transport(this.address, this.link)).send(request, offer);
    return offer;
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

/** Such a server answers with its settings, or refuses the TLS handshake. */
function turnsDownHttp1(failure: Failure): boolean {
  if (failure.type === 'http_protocol_error') return !(failure instanceof BadAnswer);
  return failure.type === 'tls_protocol_error' && failure.reach === 'unconnected';
}
