import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import { readServerName } from '../../wire/net/client-hello.js';
import type { Address } from '../../wire/net/address.js';
import { connectFailure, type Failure } from '../../wire/net/failure.js';
import type { ConnectionAddresses } from '../../wire/net/proxy-protocol.js';
import { resetConnection } from '../../wire/net/reset.js';
import type { Principal } from '../../wire/net/spiffe.js';
import { NO_CALLER } from '../exchange/forwarded.js';
import { callerDenial } from '../filters/access.js';
import type { MtlsConfig } from '../listen/mutual-tls.js';
import type { TcpRoute } from '../routing/sni.js';
import {
  Acceptor,
  type Capacity,
  type Client,
  type PortConfig,
  type ProtocolHandler,
} from '../listen/acceptor.js';
import type { Destination } from '../exchange/destination.js';
import type { Listener } from '../listen/listener.js';
import {
  INTERNAL_ERROR,
  OUT_OF_MEMORY,
  refusalOf,
  unavailable,
  type Refusal,
} from '../../wire/http/refusal.js';
import { splice } from '../../wire/net/splice.js';
import { Retry, type RetryDecision } from '../exchange/retry.js';
import type { Memory } from '../../support/memory.js';
import type { Guard } from '../../wire/http/relay.js';
import type { Log, Runtime } from '../../support/runtime.js';
import { FULL } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import { CONNECTED, type StreamRecord } from './stream.js';

/** About what a connection holds once one of its readers has stalled. */
const RESERVE_BYTES = 64 * 1024;

type Ending = Pick<StreamRecord, 'backend' | 'tries' | 'refusal'>;

export interface TcpRouting {
  /** Whether routes go by SNI, so that the TLS ClientHello has to be read first. */
  readonly byName: boolean;
  route(serverName: string | undefined, caller: Principal | undefined): TcpRoute;
  destinationOf(upstream: string): Destination | undefined;
}

/** Joins each connection of a port to one backend. */
export class TcpListener implements Listener, ProtocolHandler {
  /** Set before it opens, and by each reload. */
  routing: TcpRouting | undefined;
  readonly plainAfterMs = 1000;
  readonly #acceptor: Acceptor;

  constructor(
    config: PortConfig,
    private readonly capacity: Capacity,
    private readonly onRecord: (record: StreamRecord) => void,
    private readonly runtime: Runtime,
  ) {
    this.#acceptor = new Acceptor(config, capacity, this, runtime);
  }

  open(setting: string): Promise<Address> {
    return this.#acceptor.open(setting);
  }

  secure(config: MtlsConfig): void {
    this.#acceptor.secure(config);
  }

  get plainConnections(): number {
    return this.#acceptor.plainConnections;
  }

  drain(): Promise<void> {
    return this.#acceptor.drain();
  }

  close(): Promise<void> {
    this.#acceptor.severAll();
    return this.drain();
  }

  serve(socket: Socket, client: Client): void {
    const relay = (serverName?: string): void => this.#relay(socket, client, serverName);
    if (!this.routing?.byName) return relay();
    if (socket instanceof TLSSocket) {
      const { servername } = socket as { servername?: unknown };
      return relay(typeof servername === 'string' ? servername : undefined);
    }
    const read = (start: Buffer): (() => void) | undefined => {
      const hello = readServerName(start);
      return hello === 'incomplete' ? undefined : () => relay(hello.name);
    };
    this.#acceptor.peek(socket, read, () => resetConnection(socket));
  }

  refuse(socket: Socket): void {
    resetConnection(socket);
  }

  #relay(socket: Socket, client: Client, serverName: string | undefined): void {
    const { clock, log } = this.runtime;
    const { principal } = client;
    const { upstream = '', access } = this.routing?.route(serverName, principal) ?? {};
    const destination = this.routing?.destinationOf(upstream);
    if (!destination) {
      log.debug({ client: client.ip, serverName }, 'no route matches this connection');
      return resetConnection(socket);
    }
    const startMs = clock.now();
    const record = (result: Ending): void =>
      this.onRecord({
        ...result,
        protocol: 'tcp',
        client: client.ip,
        caller: this.#acceptor.mtls.mode && (principal?.id ?? NO_CALLER),
        access,
        upstream,
        durationMs: clock.now() - startMs,
        receivedBytes: socket.bytesRead,
        sentBytes: socket.bytesWritten,
      });
    if (access !== 'refused')
      return new TcpSession(socket, client, destination, this.capacity.memory, log, record).start();
    resetConnection(socket);
    record({ tries: 0, refusal: callerDenial(principal) });
  }
}

/** One client's connection. Nothing of it is read until a backend has accepted, so any may be tried. */
class TcpSession implements Guard {
  readonly #retry: Retry;
  readonly #over = new AbortController();
  #lease: Lease | undefined;

  constructor(
    private readonly socket: Socket,
    private readonly client: ConnectionAddresses,
    private readonly destination: Destination,
    private readonly memory: Memory,
    private readonly log: Log,
    private readonly onOver: (result: Ending) => void,
  ) {
    this.#retry = new Retry(destination, undefined, destination.keyOf && client.ip);
  }

  start(): void {
    const { memory } = this;
    if (!memory.hasRoomFor('refusingNested')) {
      memory.counts.refused++;
      return this.#end(OUT_OF_MEMORY);
    }
    const cohort = memory.reserve(RESERVE_BYTES);
    this.#over.signal.addEventListener('abort', () => memory.release(cohort, RESERVE_BYTES));
    this.socket.once('close', this.#onLeave);
    this.guard(() => this.#go(this.#retry.first(), unavailable(this.destination.upstream.name)));
  }

  guard<T>(work: () => T): T | undefined {
    try {
      return work();
    } catch (error) {
      this.log.error({ err: error }, 'a connection has met an internal error');
      this.#end(INTERNAL_ERROR);
      return undefined;
    }
  }

  #go(next: RetryDecision, otherwise: Refusal): void {
    if (!next) this.#end(otherwise);
    else if (next !== FULL) this.#try(next);
    else {
      this.#retry.wait(
        this,
        (lease) => this.#try(lease),
        (refusal) => this.#end(refusal),
      );
    }
  }

  #try(lease: Lease): void {
    const { dialer } = this.destination.connections;
    this.#lease = lease;
    lease.sent();
    dialer.dial(lease.backend.address, this.#over.signal, { client: this.client }).then(
      (backend) => this.guard(() => this.#join(lease, backend)),
      (error: unknown) => this.guard(() => this.#onFailure(lease, connectFailure(error))),
    );
  }

  #join(lease: Lease, backend: Socket): void {
    if (this.#over.signal.aborted) return resetConnection(backend);
    lease.answered(CONNECTED);
    lease.streams();
    this.socket.off('close', this.#onLeave);
    splice(this.socket, backend, this.destination.config.timeouts.idle, this.memory, () =>
      this.#end(),
    );
    this.destination.http2Tunnels?.watch(this.socket, 'tcp');
  }

  #onFailure(lease: Lease, failure: Failure): void {
    if (this.#over.signal.aborted) return;
    const next = this.#retry.afterFailure(failure, lease);
    this.#go(next, refusalOf(failure, this.destination.upstream.name));
  }

  readonly #onLeave = (): void => this.#end();

  #end(refusal?: Refusal): void {
    if (this.#over.signal.aborted) return;
    this.#over.abort();
    this.#retry.stopWaiting();
    this.#lease?.release();
    // Reset it, since a clean close could pass for an empty answer from a backend.
    resetConnection(this.socket);
    this.onOver({ backend: this.#lease?.backend.address.text, tries: this.#retry.count, refusal });
  }
}
