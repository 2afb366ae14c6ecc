import type { Socket } from 'node:net';
import { createServer, type Server, type TlsOptions, type TLSSocket } from 'node:tls';
import { afterHandshake, registerTlsSocket } from '../../wire/net/reset.js';

export type OnSecure = (socket: TLSSocket) => void;

/** Does the handshake on connections that were accepted elsewhere, with one set of certificates. */
export class TlsServer {
  readonly #server: Server;
  /** Keyed by address and port, which is all that Node's TLS server tells of the underlying TCP socket. */
  readonly #waiting = new Map<string, OnSecure>();

  constructor(
    private readonly options: TlsOptions,
    private readonly onFailure: (error: Error) => void,
  ) {
    this.#server = this.#newServer((secure) => this.#waiting.get(socketKeyOf(secure))?.(secure));
  }

  accept(socket: Socket, onSecure: OnSecure): void {
    const handOver: OnSecure = (secure) => {
      registerTlsSocket(secure, socket);
      secure.on('error', () => undefined);
      afterHandshake(() => secure.destroyed || onSecure(secure));
    };
    // The clients of a Unix socket have no addresses to tell them apart, so each gets its own server.
    if (socket.localPort === undefined)
      return void this.#newServer(handOver).emit('connection', socket);

    const key = socketKeyOf(socket);
    this.#waiting.set(key, handOver);
    socket.once('close', () => this.#waiting.get(key) === handOver && this.#waiting.delete(key));
    this.#server.emit('connection', socket);
  }

  #newServer(onSecure: OnSecure): Server {
    const server = createServer({ ...this.options, allowHalfOpen: true });
    server.on('secureConnection', (socket) => {
      const isReset = socket.localPort !== undefined && socket.remotePort === undefined;
      if (isReset) socket.destroy();
      else onSecure(socket);
    });
    return server.on('tlsClientError', (error, socket) => {
      this.onFailure(error);
      socket.destroy();
    });
  }
}

function socketKeyOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return [remoteAddress, remotePort, localAddress].join(' ');
}
