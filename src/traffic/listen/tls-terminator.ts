import type { Socket } from 'node:net';
import { createServer, type Server, type TLSSocket } from 'node:tls';
import type { ServerTlsConfig } from '../../config/schema/tls.js';
import { Certificates, type Pems } from '../../wire/net/certificates.js';
import { runsOver } from '../../wire/net/reset.js';
import { codeOf } from '../../support/errors.js';
import type { Runtime } from '../../support/runtime.js';

type OnSecure = (socket: TLSSocket) => void;

/** Does the TLS handshake on the connections that it is given, with the current certificates. */
export class TlsTerminator {
  readonly #certificates: Certificates;
  readonly #server: Server;
  /** By their ends, which is all that a server tells of the connection under a TLS one. */
  readonly #waiting = new Map<string, OnSecure>();
  #pems: Pems;

  constructor(
    private readonly config: ServerTlsConfig,
    private readonly alpn: string[] | undefined,
    private readonly handshakeTimeout: number,
    private readonly runtime: Runtime,
  ) {
    this.#certificates = new Certificates(config, runtime);
    this.#pems = this.#certificates.current().pems;
    this.#server = this.#newServer((secure) => this.#waiting.get(endsOf(secure))?.(secure));
  }

  accept(socket: Socket, onSecure: OnSecure): void {
    const { pems } = this.#certificates.current();
    if (pems !== this.#pems) this.#server.setSecureContext((this.#pems = pems));
    const handOver: OnSecure = (secure) => {
      runsOver(secure, socket);
      onSecure(secure);
    };
    // The clients of a Unix socket have no ends to tell them apart, so each gets its own server.
    if (socket.localPort === undefined)
      return void this.#newServer(handOver).emit('connection', socket);

    const ends = endsOf(socket);
    this.#waiting.set(ends, handOver);
    socket.once('close', () => this.#waiting.get(ends) === handOver && this.#waiting.delete(ends));
    this.#server.emit('connection', socket);
  }

  #newServer(onSecure: OnSecure): Server {
    const requestCert = this.config.ca !== undefined;
    const server = createServer({
      ...this.#pems,
      ALPNProtocols: this.alpn,
      allowHalfOpen: true,
      handshakeTimeout: this.handshakeTimeout,
      requestCert,
      rejectUnauthorized: requestCert && this.config.clientAuth !== 'optional',
    });
    server.on('secureConnection', (socket) => {
      // An optional certificate may be absent, but not false.
      const isFalse = requestCert && !socket.authorized && socket.getPeerX509Certificate();
      const isReset = socket.localPort !== undefined && socket.remotePort === undefined;
      if (isFalse || isReset) socket.destroy();
      else onSecure(socket);
    });
    return server.on('tlsClientError', (error, socket) => {
      this.runtime.log.debug({ reason: codeOf(error) }, "a client's TLS handshake failed");
      socket.destroy();
    });
  }
}

function endsOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return [remoteAddress, remotePort, localAddress].join(' ');
}
