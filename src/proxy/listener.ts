import { createServer, type Socket } from 'node:net';
import type { LimitsConfig, ListenerConfig } from '../config/schema/listener.js';
import { plainIp, type Address } from '../net/address.js';
import { TCP_KEEP_ALIVE_MS } from '../net/dialer.js';
import { listen } from '../net/listen.js';
import { sever } from '../net/reset.js';
import type { Runtime } from '../support/runtime.js';
import type { CallerHandler } from './caller.js';
import { refuseConnection } from './http1/connection.js';
import { Http1Server, SLOW_HEAD } from './http1/server.js';
import { Http2Server } from './http2/server.js';
import { overloaded } from './refusal.js';
import { TlsTerminator } from './tls-terminator.js';

const HTTP2_PREFACE = 'PRI * HTTP/2.0';
/** Connections over the limit that are being told so; any more are closed without a word. */
const MAX_REFUSING = 256;

/** Counts the client connections of all listeners. */
export interface ConnectionCount {
  open: number;
  refusing: number;
}

/** One port, which takes HTTP/1.1 and HTTP/2, with or without TLS. */
export class Listener {
  readonly #server = createServer({
    allowHalfOpen: true,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: TCP_KEEP_ALIVE_MS,
  });
  readonly #sockets = new Set<Socket>();
  /** Connected, but their protocol is not yet known. */
  readonly #silent = new Set<Socket>();
  readonly #http1: Http1Server;
  readonly #http2: Http2Server;
  readonly #tls: TlsTerminator | undefined;
  #closed: Promise<void> | undefined;

  constructor(
    readonly config: Pick<ListenerConfig, 'listen' | 'tls'>,
    private readonly limits: LimitsConfig,
    private readonly count: ConnectionCount,
    handle: CallerHandler,
    private readonly runtime: Runtime,
  ) {
    this.#http1 = new Http1Server(limits, handle);
    this.#http2 = new Http2Server(limits, handle);
    this.#tls =
      config.tls &&
      new TlsTerminator(config.tls, limits.headTimeout, runtime, (socket) => {
        if (this.#closed) socket.destroy();
        else this.#serve(socket, socket.alpnProtocol === 'h2');
      });
    this.#server.on('connection', (socket) => this.#accept(socket));
  }

  open(setting: string): Promise<Address> {
    return listen(this.#server, this.config.listen, setting, this.runtime.log);
  }

  /** Goes on accepting and serving, but sends away the clients that keep connections alive. */
  retire(): void {
    this.#http1.retire();
    this.#http2.retire();
  }

  /** Stops accepting, closes idle connections, and resolves when the busy ones have finished. */
  drain(): Promise<void> {
    this.#closed ??= new Promise<void>((resolve) => this.#server.close(() => resolve())).then(() =>
      this.#http1.close(),
    );
    for (const socket of this.#silent) socket.destroy();
    this.#http1.drain();
    this.#http2.drain();
    return this.#closed;
  }

  /** Breaks off whatever is left. */
  async close(): Promise<void> {
    const closed = this.drain();
    for (const socket of this.#sockets) sever(socket);
    await closed;
  }

  #accept(socket: Socket): void {
    const role = this.count.open < this.limits.connections ? 'open' : 'refusing';
    this.count[role]++;
    this.#sockets.add(socket);
    socket.on('error', () => undefined);
    socket.once('close', () => {
      this.count[role]--;
      this.#sockets.delete(socket);
    });

    if (role === 'refusing') {
      if (this.#tls ?? this.count.refusing > MAX_REFUSING) socket.destroy();
      else refuseConnection(socket, overloaded('too many connections (limits.connections)'));
    } else if (this.#tls) this.#tls.accept(socket);
    else this.#sniff(socket);
  }

  /** Reads just enough to tell the two protocols apart, and puts it back. */
  #sniff(socket: Socket): void {
    let start: Buffer = Buffer.alloc(0);
    const stop = (): void => {
      clearTimeout(timer);
      this.#silent.delete(socket);
      socket.off('data', onData).off('end', onEnd).off('close', stop);
    };
    const onEnd = (): void => void socket.destroy();
    const onData = (chunk: Buffer): void => {
      start = start.length > 0 ? Buffer.concat([start, chunk]) : chunk;
      const text = start.toString('latin1', 0, HTTP2_PREFACE.length);
      if (text !== HTTP2_PREFACE && HTTP2_PREFACE.startsWith(text)) return;
      stop();
      socket.pause().unshift(start);
      this.#serve(socket, text === HTTP2_PREFACE);
    };
    const timer = setTimeout(() => {
      stop();
      refuseConnection(socket, SLOW_HEAD);
    }, this.limits.headTimeout);
    this.#silent.add(socket);
    socket.on('data', onData).on('end', onEnd).on('close', stop);
  }

  #serve(socket: Socket, http2: boolean): void {
    const peer = { ip: plainIp(socket.remoteAddress), secure: this.#tls !== undefined };
    socket.on('error', () => undefined);
    (http2 ? this.#http2 : this.#http1).accept(socket, peer);
  }
}
