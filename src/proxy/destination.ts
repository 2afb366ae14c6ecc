import { randomBytes } from 'node:crypto';
import type { UpstreamConfig } from '../config/schema/upstream.js';
import { Dialer } from '../net/dialer.js';
import type { Runtime } from '../support/runtime.js';
import { BackendTransport } from '../transport/backend-transport.js';
import type { Call, Receiver, Request, Transport } from '../transport/transport.js';
import { openTunnel } from '../transport/tunnel.js';
import type { Backend } from '../upstream/backend.js';
import type { Upstream } from '../upstream/upstream.js';
import type { Annotations } from './annotations.js';
import { RetryBudget } from './retry-budget.js';

export type DestinationConfig = Pick<UpstreamConfig, 'protocol' | 'retry' | 'timeouts'>;

/** Where leases come from. */
export type Backends = Pick<Upstream, 'name' | 'lease' | 'leaseFallback'>;

/** An upstream as the proxy sees it: the table, the connections to its backends, and the rules. */
export class Destination {
  /** Its name in `Via`. A request that already has it has come round in a loop. */
  readonly pseudonym = `plimsoll-${randomBytes(4).toString('hex')}`;
  readonly budget: RetryBudget;
  readonly #transports = new Map<Backend, Transport>();
  /** Inside a tunnel the client speaks its own TLS. */
  readonly #tunnelDialer: Dialer;

  constructor(
    readonly upstream: Backends,
    readonly config: DestinationConfig,
    private readonly dialer: Dialer,
    readonly annotations: Annotations,
    runtime: Runtime,
  ) {
    this.budget = new RetryBudget(config.retry, runtime.clock);
    this.#tunnelDialer = new Dialer({ timeoutMs: config.timeouts.connect }, runtime);
  }

  send(backend: Backend, request: Request, receiver: Receiver): Call {
    const { address } = backend;
    if (request.method === 'CONNECT') return openTunnel(address, this.#tunnelDialer, receiver);
    let transport = this.#transports.get(backend);
    if (!transport) {
      transport = new BackendTransport(address, this.config.protocol, this.dialer);
      this.#transports.set(backend, transport);
    }
    return transport.send(request, receiver);
  }

  /** Closes the connections to a backend that has left and has finished its requests. */
  forget(backend: Backend): void {
    this.#transports.get(backend)?.close();
    this.#transports.delete(backend);
  }

  closeIdle(backend: Backend): void {
    this.#transports.get(backend)?.closeIdle();
  }

  close(): void {
    for (const transport of this.#transports.values()) transport.close();
    this.#transports.clear();
  }
}
