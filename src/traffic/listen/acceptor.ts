import { createServer, type Socket } from 'node:net';
import type { LimitsConfig, ListenerConfig } from '../../config/schema/listener.js';
import { plainIp, type Address } from '../../wire/net/address.js';
import { TCP_KEEP_ALIVE_MS } from '../../wire/net/dialer.js';
import { listen } from '../../wire/net/listen.js';
import { readProxyHeader, type Ends } from '../../wire/net/proxy-protocol.js';
import { rangesOf, type Ranges } from '../../wire/net/ranges.js';
import { OUT_OF_MEMORY, overloaded, type Refusal } from '../../wire/http/refusal.js';
import { sever } from '../../wire/net/reset.js';
import { timeOut } from '../../support/clock.js';
import type { Memory } from '../../support/memory.js';
import type { Runtime } from '../../support/runtime.js';
import { TlsTerminator } from './tls-terminator.js';

/** Connections over the limit that are being told so; any more are closed without a word. */
const MAX_REFUSING = 256;
/** A client of a Unix socket is as local as one on loopback. */
const LOCAL = '127.0.0.1';
/** About what a connection takes with TLS or HTTP/2. */
const CONNECTION_BYTES = 64 * 1024;

const TOO_MANY = overloaded('too many connections (limits.connections)');

export type PortConfig = Pick<ListenerConfig, 'listen' | 'tls'> &
  Partial<Pick<ListenerConfig, 'proxyProtocol' | 'trustedProxies'>>;

/** What the listeners of one direction share. */
export interface Capacity {
  readonly limits: LimitsConfig;
  readonly memory: Memory;
  readonly connections: { open: number; refusing: number };
}

/** The protocol that a port speaks. */
export interface Speaker {
  readonly alpn?: string[];
  serve(socket: Socket, client: Ends): void;
  /** Tells a client that there is no room for its connection, and closes. */
  refuse(socket: Socket, refusal: Refusal): void;
}

/** Takes the connections of one port through the limit, the PROXY header and TLS. */
export class Acceptor {
  readonly trusts: Ranges;
  readonly #server = createServer({
    allowHalfOpen: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: TCP_KEEP_ALIVE_MS,
  });
  /** Each connection with its outermost layer, which alone knows whether it has begun to end. */
  readonly #sockets = new Map<Socket, Socket>();
  /** Connected, but they have not yet said enough to be served. */
  readonly #silent = new Set<Socket>();
  readonly #tls: TlsTerminator | undefined;
  #closed: Promise<void> | undefined;

  constructor(
    private readonly config: PortConfig,
    private readonly capacity: Capacity,
    private readonly speaker: Speaker,
    private readonly runtime: Runtime,
  ) {
    this.trusts = rangesOf(config.trustedProxies ?? []);
    this.#tls =
      config.tls &&
      new TlsTerminator([config.tls].flat(), speaker.alpn, capacity.limits.headTimeout, runtime);
    this.#server.on('connection', (socket) => this.#accept(socket));
  }

  open(setting: string): Promise<Address> {
    return listen(this.#server, this.config.listen, setting, this.runtime.log);
  }

  /** Stops accepting, and resolves when the connections that are being served have closed. */
  drain(): Promise<void> {
    this.#closed ??= new Promise<void>((resolve) => this.#server.close(() => resolve()));
    for (const socket of this.#silent) socket.destroy();
    return this.#closed;
  }

  severAll(): void {
    for (const outermost of this.#sockets.values()) sever(outermost);
  }

  /**
   * Shows `read` the start of a connection as it grows, until that gives the next step. The bytes
   * are put back for the step to read.
   */
  peek(
    socket: Socket,
    read: (start: Buffer) => (() => void) | undefined,
    onSlow: () => void,
  ): void {
    let start: Buffer = Buffer.alloc(0);
    const stop = (): void => {
      timer.cancel();
      this.#silent.delete(socket);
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
    const timer = timeOut(this.runtime.clock, this.capacity.limits.headTimeout, () => {
      stop();
      onSlow();
    });
    this.#silent.add(socket);
    socket.on('data', onData).on('end', onEnd).on('close', stop).resume();
  }

  #accept(socket: Socket): void {
    const { connections, limits, memory } = this.capacity;
    memory.expect(CONNECTION_BYTES);
    const hasMemory = memory.hasRoomFor('refusingConnections');
    if (!hasMemory) memory.counts.refused++;
    const role = hasMemory && connections.open < limits.connections ? 'open' : 'refusing';
    connections[role]++;
    this.#sockets.set(socket, socket);
    socket.on('error', () => undefined);
    socket.once('close', () => {
      connections[role]--;
      this.#sockets.delete(socket);
    });

    if (role === 'refusing') {
      if (this.#tls ?? connections.refusing > MAX_REFUSING) socket.destroy();
      else this.speaker.refuse(socket, hasMemory ? TOO_MANY : OUT_OF_MEMORY);
    } else if (this.config.proxyProtocol) this.#readHeader(socket, endsOf(socket));
    else this.#secure(socket, endsOf(socket));
  }

  #readHeader(socket: Socket, peer: Ends): void {
    const drop = (): void => {
      this.runtime.log.debug({ peer: peer.ip }, 'a connection began with no PROXY header');
      socket.destroy();
    };
    const read = (start: Buffer): (() => void) | undefined => {
      const header = readProxyHeader(start);
      if (typeof header === 'string') return header === 'invalid' ? drop : undefined;
      return () => {
        socket.read(header.length);
        this.#secure(socket, (this.trusts(peer.ip) ? header.ends : undefined) ?? peer);
      };
    };
    this.peek(socket, read, drop);
  }

  #secure(socket: Socket, client: Ends): void {
    if (!this.#tls) return this.speaker.serve(socket, client);
    this.#tls.accept(socket, (secure) => {
      secure.on('error', () => undefined);
      if (this.#sockets.has(socket)) this.#sockets.set(socket, secure);
      if (this.#closed) secure.destroy();
      else this.speaker.serve(secure, client);
    });
  }
}

function endsOf({ remoteAddress, remotePort = 0, localAddress, localPort = 0 }: Socket): Ends {
  const [ip, localIp] = [plainIp(remoteAddress ?? LOCAL), plainIp(localAddress ?? LOCAL)];
  return { ip, port: remotePort, localIp, localPort };
}
