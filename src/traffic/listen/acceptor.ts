import { createServer, type Socket } from 'node:net';
import type { LimitsConfig, ListenerConfig } from '../../config/schema/listener.js';
import { plainIp, type Address } from '../../wire/net/address.js';
import { beginsTls } from '../../wire/net/client-hello.js';
import { dismiss, type Identity } from '../../wire/net/identity.js';
import type { Principal } from '../../wire/net/spiffe.js';
import { TCP_KEEP_ALIVE_MS } from '../../wire/net/dialer.js';
import { listen } from '../../wire/net/listen.js';
import { readProxyHeader, type ConnectionAddresses } from '../../wire/net/proxy-protocol.js';
import { rangesOf, type Ranges } from '../../wire/net/ranges.js';
import { OUT_OF_MEMORY, overloaded, type Refusal } from '../../wire/http/refusal.js';
import { resetConnection } from '../../wire/net/reset.js';
import { timeOut } from '../../support/clock.js';
import type { Memory } from '../../support/memory.js';
import type { Runtime } from '../../support/runtime.js';
import { MutualTls, type MtlsConfig } from './mutual-tls.js';
import { TlsTerminator } from './tls-terminator.js';

/** How many connections over the limit may be getting a refusal at once. Any more are just closed. */
const MAX_REFUSING = 256;
/** A client of a Unix socket is as local as one on loopback. */
const LOCAL = '127.0.0.1';
/** About what a connection takes with TLS or HTTP/2. */
const CONNECTION_BYTES = 64 * 1024;

const TOO_MANY = overloaded('too many connections (limits.connections)');

const PLAIN: Refusal = {
  status: 403,
  error: 'http_request_denied',
  message: 'this port takes only mutual TLS; the caller needs mtls on its upstream',
  filter: 'mtls',
};
/** A port logs a rejected client at most this often. */
const REJECTION_LOG_MS = 10_000;

export type PortConfig = Pick<ListenerConfig, 'listen' | 'tls'> &
  Partial<Pick<ListenerConfig, 'proxyProtocol' | 'trustedProxies'>>;

/** What the listeners of one direction share. */
export interface Capacity {
  readonly limits: LimitsConfig;
  readonly memory: Memory;
  readonly identity: Identity;
  readonly connections: { open: number; refusing: number };
  /** Connections that a port with `mtls` has turned away. */
  mtlsRejections: number;
}

/** A client whose connection has got through. */
export interface Client extends ConnectionAddresses {
  readonly principal?: Principal | undefined;
}

interface Accepted {
  /**
   * The TLS socket if there is one, or else the TCP socket. It alone knows whether the connection
   * has begun to close.
   */
  outermost: Socket;
  /** Set once it is served. */
  client?: Client;
  isDismissed?: boolean;
}

/** The protocol that a port speaks. */
export interface ProtocolHandler {
  readonly alpn?: string[];
  /** Set if the server may speak first. Under `mtls: optional`, a client that is silent so long is a plain one. */
  readonly plainAfterMs?: number;
  serve(socket: Socket, client: Client): void;
  /** Tells a client why its connection is not taken, and closes. */
  refuse(socket: Socket, refusal: Refusal): void;
}

/** Takes the connections of one port through the limit, the PROXY header, and TLS or mutual TLS. */
export class Acceptor {
  readonly trusts: Ranges;
  readonly mtls: MutualTls;
  readonly #server = createServer({
    allowHalfOpen: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: TCP_KEEP_ALIVE_MS,
  });
  readonly #sockets = new Map<Socket, Accepted>();
  /** The sockets in `peek`: connected, but they have not yet sent enough to be served. */
  readonly #peeking = new Set<Socket>();
  readonly #tls: TlsTerminator | undefined;
  readonly #rejections = { loggedAtMs: -Infinity, count: 0 };
  #closed: Promise<void> | undefined;

  constructor(
    private readonly config: PortConfig,
    private readonly capacity: Capacity,
    private readonly handler: ProtocolHandler,
    private readonly runtime: Runtime,
  ) {
    this.trusts = rangesOf(config.trustedProxies ?? []);
    const options = { ALPNProtocols: handler.alpn, handshakeTimeout: capacity.limits.headTimeout };
    this.#tls = config.tls && new TlsTerminator([config.tls].flat(), options, runtime);
    this.mtls = new MutualTls(capacity.identity, options, this.#rejectHandshake);
    this.#server.on('connection', (socket) => this.#accept(socket));
  }

  open(setting: string): Promise<Address> {
    return listen(this.#server, this.config.listen, setting, this.runtime.log);
  }

  /** Called before `open`, and by each reload. The connections that it would now refuse are ended. */
  secure(config: MtlsConfig): void {
    this.mtls.configure(config);
    for (const accepted of this.#sockets.values()) {
      const { outermost, client, isDismissed } = accepted;
      if (!client || isDismissed || this.mtls.admits(client.principal)) continue;
      accepted.isDismissed = true;
      if (this.#peeking.has(outermost)) outermost.destroy();
      else dismiss(outermost, this.runtime.clock);
    }
  }

  /** How many open connections have no identity, on a port with `mtls`. */
  get plainConnections(): number {
    if (!this.mtls.mode) return 0;
    return [...this.#sockets.values()].filter(({ client }) => client && !client.principal).length;
  }

  noteRejection(ip: string | undefined, reason: string): void {
    const { clock, log } = this.runtime;
    const rejections = this.#rejections;
    rejections.count++;
    if (clock.now() - rejections.loggedAtMs < REJECTION_LOG_MS) return;
    log.warn({ client: ip, reason, count: rejections.count }, 'client rejected');
    [rejections.loggedAtMs, rejections.count] = [clock.now(), 0];
  }

  /** Stops accepting, and resolves when the connections that are being served have closed. */
  drain(): Promise<void> {
    this.#closed ??= new Promise<void>((resolve) => this.#server.close(() => resolve()));
    for (const socket of this.#peeking) socket.destroy();
    return this.#closed;
  }

  severAll(): void {
    for (const { outermost } of this.#sockets.values()) resetConnection(outermost);
  }

  /**
   * Shows `read` the start of a connection as it grows, until that gives the next step. The bytes
   * are put back for the step to read.
   */
  peek(
    socket: Socket,
    read: (start: Buffer) => (() => void) | undefined,
    onSlow: () => void,
    limitMs = this.capacity.limits.headTimeout,
  ): void {
    let start: Buffer = Buffer.alloc(0);
    const stop = (): void => {
      timer.cancel();
      this.#peeking.delete(socket);
      socket.off('data', onData).off('end', onEnd).off('close', stop);
    };
    const onEnd = (): void => void socket.destroy();
    const onData = (chunk: Buffer): void => {
      start = start.length > 0 ? Buffer.concat([start, chunk]) : chunk;
      const step = read(start);
      if (!step) return;
      stop();
      socket.pause().unshift(start);
      step();
    };
    const timer = timeOut(this.runtime.clock, limitMs, () => {
      stop();
      socket.pause();
      onSlow();
    });
    this.#peeking.add(socket);
    socket.on('data', onData).on('end', onEnd).on('close', stop).resume();
  }

  #accept(socket: Socket): void {
    const { connections, limits, memory } = this.capacity;
    memory.expect(CONNECTION_BYTES);
    const hasMemory = memory.hasRoomFor('refusingConnections');
    if (!hasMemory) memory.counts.refused++;
    const role = hasMemory && connections.open < limits.connections ? 'open' : 'refusing';
    connections[role]++;
    this.#sockets.set(socket, { outermost: socket });
    socket.on('error', () => undefined);
    socket.once('close', () => {
      connections[role]--;
      this.#sockets.delete(socket);
    });

    if (role === 'refusing') {
      if (this.#tls ?? this.mtls.mode ?? connections.refusing > MAX_REFUSING) socket.destroy();
      else this.handler.refuse(socket, hasMemory ? TOO_MANY : OUT_OF_MEMORY);
    } else if (this.config.proxyProtocol) this.#readProxyHeader(socket, endsOf(socket));
    else this.#negotiateTls(socket, endsOf(socket));
  }

  #readProxyHeader(socket: Socket, peer: ConnectionAddresses): void {
    const drop = (): void => {
      this.runtime.log.debug({ peer: peer.ip }, 'a connection began with no PROXY header');
      socket.destroy();
    };
    const read = (start: Buffer): (() => void) | undefined => {
      const header = readProxyHeader(start);
      if (typeof header === 'string') return header === 'invalid' ? drop : undefined;
      return () => {
        socket.read(header.length);
        this.#negotiateTls(socket, (this.trusts(peer.ip) ? header.ends : undefined) ?? peer);
      };
    };
    this.peek(socket, read, drop);
  }

  #negotiateTls(socket: Socket, client: ConnectionAddresses): void {
    if (this.mtls.mode) this.#detectMutualTls(socket, client);
    else if (this.#tls) this.#tls.accept(socket, (secure) => this.#serve(socket, secure, client));
    else this.#serve(socket, socket, client);
  }

  /** Tells by the first bytes whether a client begins a TLS handshake or speaks plain text. */
  #detectMutualTls(socket: Socket, client: ConnectionAddresses): void {
    const { mtls, handler } = this;
    const asMutual = (): void =>
      mtls.accept(socket, client.ip, (secure, principal) =>
        this.#serve(socket, secure, { ...client, principal }),
      );
    const asPlain = (): void => {
      if (mtls.admits(undefined)) return this.#serve(socket, socket, client);
      this.#rejectHandshake(client.ip, 'it is plain, and the port has mtls: required');
      handler.refuse(socket, PLAIN);
    };
    const plainAfterMs = mtls.mode === 'optional' ? handler.plainAfterMs : undefined;
    const onSlow = plainAfterMs ? asPlain : (): void => void socket.destroy();
    this.peek(socket, (start) => (beginsTls(start) ? asMutual : asPlain), onSlow, plainAfterMs);
  }

  #serve(socket: Socket, outermost: Socket, client: Client): void {
    const accepted = this.#sockets.get(socket);
    if (accepted) [accepted.outermost, accepted.client] = [outermost, client];
    if (this.#closed && outermost !== socket) outermost.destroy();
    else this.handler.serve(outermost, client);
  }

  readonly #rejectHandshake = (ip: string | undefined, reason: string): void => {
    this.capacity.mtlsRejections++;
    this.noteRejection(ip, reason);
  };
}

function endsOf({
  remoteAddress,
  remotePort = 0,
  localAddress,
  localPort = 0,
}: Socket): ConnectionAddresses {
  const [ip, localIp] = [plainIp(remoteAddress ?? LOCAL), plainIp(localAddress ?? LOCAL)];
  return { ip, port: remotePort, localIp, localPort };
}
