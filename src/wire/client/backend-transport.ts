import type { Call, Link, Protocol, Receiver, Request, Transport } from '../http/transport.js';
import { Http1Transport } from '../http1/client/transport.js';
import { Http2Transport } from '../http2/client/transport.js';
import type { Address } from '../net/address.js';

export function transportTo(address: Address, protocol: Protocol, link: Link): Transport {
  return protocol === 'http2' ? new WithUpgrades(address, link) : new Http1Transport(address, link);
}

/** HTTP/2, but for upgrades, which exist in HTTP/1.1 alone. */
class WithUpgrades extends Http2Transport {
  #http1: Transport | undefined;

  override send(request: Request, receiver: Receiver): Call {
    if (request.upgrade === undefined) return super.send(request, receiver);
    return (this.#http1 ??= new Http1Transport(this.address, this.link)).send(request, receiver);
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
