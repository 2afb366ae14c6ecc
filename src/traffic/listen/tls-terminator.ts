import { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import { createServer, type SecureContext, type Server, type TLSSocket } from 'node:tls';
import type { ServerTlsConfig } from '../../config/schema/tls.js';
import { isHostName } from '../../wire/net/address.js';
import { Certificates, type Pems } from '../../wire/net/certificates.js';
import { runsOver } from '../../wire/net/reset.js';
import { codeOf } from '../../support/errors.js';
import { at } from '../../support/lookup.js';
import type { Runtime } from '../../support/runtime.js';

type OnSecure = (socket: TLSSocket) => void;

/** Does the TLS handshake on the connections that it is given, with the current certificates. */
export class TlsTerminator {
  /** The first entry's, which hold for the whole port. */
  readonly #config: ServerTlsConfig;
  readonly #certificates: readonly Certificates[];
  readonly #parsed = new WeakMap<Pems, X509Certificate>();
  readonly #server: Server;
  /** By their ends, which is all that a server tells of the connection under a TLS one. */
  readonly #waiting = new Map<string, OnSecure>();
  #pems: Pems;

  constructor(
    entries: readonly ServerTlsConfig[],
    private readonly alpn: string[] | undefined,
    private readonly handshakeTimeout: number,
    private readonly runtime: Runtime,
  ) {
    const { ca } = (this.#config = at(entries, 0));
    this.#certificates = entries.map((entry) => new Certificates({ ...entry, ca }, runtime));
    this.#pems = at(this.#certificates, 0).current().pems;
    this.#server = this.#newServer((secure) => this.#waiting.get(endsOf(secure))?.(secure));
  }

  accept(socket: Socket, onSecure: OnSecure): void {
    const { pems } = at(this.#certificates, 0).current();
    if (pems !== this.#pems) {
      this.#pems = pems;
      this.#server.setSecureContext({ ...pems, minVersion: this.#config.minVersion });
    }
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

  /** A certificate that names it outright goes before one with a wildcard. */
  #contextFor(serverName: string): SecureContext | undefined {
    const name = serverName.replace(/\.$/, '');
    const all = isHostName(name) ? this.#certificates.map((each) => each.current()) : [];
    const naming = (wildcards: boolean): SecureContext | undefined =>
      all.find(({ pems }) => {
        if (!this.#parsed.has(pems)) this.#parsed.set(pems, new X509Certificate(pems.cert ?? ''));
        return this.#parsed.get(pems)?.checkHost(name, { wildcards });
      })?.context;
    return naming(false) ?? naming(true);
  }

  #newServer(onSecure: OnSecure): Server {
    const { ca, clientAuth, minVersion } = this.#config;
    const requestCert = ca !== undefined;
    const server = createServer({
      ...this.#pems,
      minVersion,
      SNICallback:
        this.#certificates.length > 1
          ? (name, use) => use(null, this.#contextFor(name))
          : undefined,
      ALPNProtocols: this.alpn,
      allowHalfOpen: true,
      handshakeTimeout: this.handshakeTimeout,
      requestCert,
      rejectUnauthorized: requestCert && clientAuth !== 'optional',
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
