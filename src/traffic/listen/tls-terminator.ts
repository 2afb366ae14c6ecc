import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { createServer, type Server, type TLSSocket } from 'node:tls';
import type { ServerTlsConfig } from '../../config/schema/tls.js';
import { Certificates, type Pems } from '../../wire/net/certificates.js';
import { underlying } from '../../wire/net/reset.js';
import { codeOf } from '../../support/errors.js';
import type { Runtime } from '../../support/runtime.js';

/** Does the TLS handshake on the connections that it is given, with the certificates of the moment. */
export class TlsTerminator {
  readonly #certificates: Certificates;
  readonly #server: Server;
  readonly #waiting = new WeakMap<Duplex, (socket: TLSSocket) => void>();
  #pems: Pems;

  constructor(
    config: ServerTlsConfig,
    alpn: string[] | undefined,
    handshakeTimeout: number,
    runtime: Runtime,
  ) {
    this.#certificates = new Certificates(config, runtime);
    this.#pems = this.#certificates.current().pems;
    const requestCert = config.ca !== undefined;
    this.#server = createServer({
      ...this.#pems,
      ALPNProtocols: alpn,
      allowHalfOpen: true,
      handshakeTimeout,
      requestCert,
      rejectUnauthorized: requestCert && config.clientAuth !== 'optional',
    });
    this.#server.on('secureConnection', (socket) => {
      // An optional certificate may be absent, but not false.
      if (requestCert && !socket.authorized && socket.getPeerX509Certificate()) socket.destroy();
      else this.#waiting.get(underlying(socket))?.(socket);
    });
    this.#server.on('tlsClientError', (error, socket) => {
      runtime.log.debug({ reason: codeOf(error) }, "a client's TLS handshake failed");
      socket.destroy();
    });
  }

  accept(socket: Socket, onSecure: (socket: TLSSocket) => void): void {
    this.#waiting.set(socket, onSecure);
    const { pems } = this.#certificates.current();
    if (pems !== this.#pems) this.#server.setSecureContext((this.#pems = pems));
    this.#server.emit('connection', socket);
  }
}
