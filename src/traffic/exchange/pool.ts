import type { Dialer } from '../../wire/net/dialer.js';
import { transportTo } from '../../wire/client/backend-transport.js';
import type { Link, Protocol, Transport } from '../../wire/http/transport.js';
import { GuardedRelay } from '../../wire/http/relay.js';
import { openTunnel } from '../../wire/client/tunnel.js';
import type { Backend } from '../../fleet/table/backend.js';
import type { Memory } from '../../support/memory.js';
import type { Send } from './layer.js';

/** The connections to the backends of one upstream. */
export class ConnectionPool implements Link {
  readonly #transports = new Map<Backend, Transport>();
  #holders = 0;
  #retired = false;

  constructor(
    readonly protocolOf: (backend: Backend) => Protocol,
    readonly dialer: Dialer,
    readonly keepAliveMs: number,
    readonly memory: Memory,
  ) {}

  readonly send: Send = (attempt, request, layers) => {
    const { backend } = attempt.lease;
    const receiver = new GuardedRelay(layers, attempt.context);
    // Inside a tunnel the client speaks its own TLS.
    return request.method === 'CONNECT'
      ? openTunnel(backend.address, this.dialer.plain(), receiver)
      : this.to(backend).send(request, receiver);
  };

  to(backend: Backend): Transport {
    let transport = this.#transports.get(backend);
    if (!transport) {
      transport = transportTo(backend.address, this.protocolOf(backend), this);
      this.#transports.set(backend, transport);
    }
    return transport;
  }

  /** For a backend that has left, and may still be finishing requests. */
  onDeparted(backend: Backend): void {
    this.#transports.get(backend)?.onDeparted?.();
  }

  /** Closes the connections to a backend that has left and has finished its requests. */
  forget(backend: Backend): void {
    this.#transports.get(backend)?.close();
    this.#transports.delete(backend);
  }

  closeIdle(backend: Backend): void {
    this.#transports.get(backend)?.closeIdle();
  }

  /** A request holds them over all its attempts, and lets go once. */
  hold(): void {
    this.#holders++;
  }

  letGo(): void {
    if (--this.#holders === 0 && this.#retired) this.close();
  }

  /** Others have taken their place, so they close when no request holds them. */
  retire(): void {
    this.#retired = true;
    if (this.#holders === 0) this.close();
    else for (const transport of this.#transports.values()) transport.closeIdle();
  }

  close(): void {
    for (const transport of this.#transports.values()) transport.close();
    this.#transports.clear();
  }
}
