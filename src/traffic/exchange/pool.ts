import type { Dialer } from '../../wire/net/dialer.js';
import { transportTo } from '../../wire/client/backend-transport.js';
import { GrpcTransport } from '../../wire/client/grpc-transport.js';
import type { Link, Protocol, Transport } from '../../wire/http/transport.js';
import { GuardedRelay } from '../../wire/http/relay.js';
import { openTunnel } from '../../wire/client/tunnel.js';
import type { Backend } from '../../fleet/table/backend.js';
import type { Memory } from '../../support/memory.js';
import type { Send } from './layer.js';

/** The connections to the backends of one upstream. */
export class ConnectionPool implements Link {
  readonly #transports = new Map<Backend, Transport>();
  /** Of the backends whose protocol is not set, those that have had a gRPC call. */
  readonly #grpcTransports = new Map<Backend, Transport>();
  #holders = 0;
  #retired = false;

  constructor(
    /**
     * Undefined if the protocol is not configured: gRPC calls then go as HTTP/2, and the rest as
     * HTTP/1.1.
     */
    readonly protocolOf: (backend: Backend) => Protocol | undefined,
    readonly dialer: Dialer,
    readonly keepAliveMs: number,
    readonly memory: Memory,
  ) {}

  readonly send: Send = (attempt, request, layers) => {
    const { lease, context } = attempt;
    const { backend } = lease;
    const receiver = new GuardedRelay(layers, context);
    // Inside a tunnel the client speaks its own TLS.
    if (request.method === 'CONNECT')
      return openTunnel(backend.address, this.dialer.plain(), receiver);
    return (context.isGrpc ? this.grpcTo(backend) : this.to(backend)).send(request, receiver);
  };

  to(backend: Backend): Transport {
    let transport = this.#transports.get(backend);
    if (!transport) {
      transport = transportTo(backend.address, this.protocolOf(backend) ?? 'http1', this);
      this.#transports.set(backend, transport);
    }
    return transport;
  }

  grpcTo(backend: Backend): Transport {
    if (this.protocolOf(backend)) return this.to(backend);
    let transport = this.#grpcTransports.get(backend);
    if (!transport) {
      transport = new GrpcTransport(backend.address, this, this.to(backend));
      this.#grpcTransports.set(backend, transport);
    }
    return transport;
  }

  /** For a backend that has left, and may still be finishing requests. */
  onDeparted(backend: Backend): void {
    this.#transports.get(backend)?.onDeparted?.();
    this.#grpcTransports.get(backend)?.onDeparted?.();
  }

  /** Closes the connections to a backend that has left and has finished its requests. */
  forget(backend: Backend): void {
    for (const transports of [this.#grpcTransports, this.#transports]) {
      transports.get(backend)?.close();
      transports.delete(backend);
    }
  }

  closeIdle(backend: Backend): void {
    this.#transports.get(backend)?.closeIdle();
    this.#grpcTransports.get(backend)?.closeIdle();
  }

  /** A request holds the pool over all its attempts, and calls `release` once. */
  hold(): void {
    this.#holders++;
  }

  release(): void {
    if (--this.#holders === 0 && this.#retired) this.close();
  }

  /** A new pool has replaced this one, so it closes when no request holds it. */
  retire(): void {
    this.#retired = true;
    if (this.#holders === 0) this.close();
    else for (const backend of this.#transports.keys()) this.closeIdle(backend);
  }

  close(): void {
    for (const backend of this.#transports.keys()) this.forget(backend);
  }
}
