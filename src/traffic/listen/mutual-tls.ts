import { constants } from 'node:crypto';
import type { Socket } from 'node:net';
import type { TlsOptions, TLSSocket } from 'node:tls';
import type { MtlsMode } from '../../config/schema/identity.js';
import type { FilteredRoute } from '../../config/schema/route.js';
import { codeOf, messageOf } from '../../support/errors.js';
import { tlsReason } from '../../wire/net/failure.js';
import type { Identity } from '../../wire/net/identity.js';
import { resetConnection } from '../../wire/net/reset.js';
import { isForeign, principalsOf, type Principal } from '../../wire/net/spiffe.js';
import type { Svid } from '../../wire/net/svid.js';
import { TlsServer } from './tls-server.js';

/** The settings of a port that say who may connect. A reload may change them. */
export interface MtlsConfig {
  readonly mtls?: MtlsMode | undefined;
  readonly routes?: readonly FilteredRoute[];
}

/** A port's `mtls`: who may connect, and the handshake in which they prove it. */
export class MutualTls {
  mode: MtlsMode | undefined;
  #isNamed = principalsOf([]);
  #current: { readonly svid: Svid; readonly server: TlsServer } | undefined;

  constructor(
    private readonly identity: Identity,
    private readonly options: TlsOptions,
    private readonly onRejected: (ip: string | undefined, reason: string) => void,
  ) {}

  configure({ mtls, routes = [] }: MtlsConfig): void {
    this.mode = mtls;
    this.#isNamed = principalsOf(routes.flatMap(({ access }) => access?.callers ?? []));
  }

  /** A caller of another trust domain is admitted only if a route names it. */
  admits(caller: Principal | undefined): boolean {
    if (!caller) return this.mode !== 'required';
    return this.mode !== undefined && (!isForeign(caller) || this.#isNamed(caller));
  }

  accept(socket: Socket, ip: string, serve: (secure: TLSSocket, caller: Principal) => void): void {
    const reject = (connection: Socket, reason: string): void => {
      this.onRejected(ip, reason);
      // To a client of plain TCP, a clean close could pass for an empty answer.
      resetConnection(connection);
    };
    const { svid } = this.identity;
    if (!svid) return reject(socket, this.identity.lack);
    if (svid !== this.#current?.svid) this.#current = { svid, server: this.#serverWith(svid) };

    this.#current.server.accept(socket, (secure) => {
      const caller = this.#callerOf(secure, svid);
      if (typeof caller === 'string') reject(secure, caller);
      else if (this.admits(caller)) serve(secure, caller);
      else reject(secure, `${caller.id} is of another trust domain, and no route names it`);
    });
  }

  /** The caller's verified identity, or else the reason why it has none. */
  #callerOf(secure: TLSSocket, own: Svid): Principal | string {
    if (!secure.authorized)
      return secure.getPeerX509Certificate()
        ? `its certificate does not verify against ${own.files.ca}: ${tlsReason(String(secure.authorizationError))}`
        : 'it has no certificate';
    try {
      return this.identity.verify(secure, own);
    } catch (error) {
      return `its certificate ${messageOf(error)}`;
    }
  }

  #serverWith({ pems }: Svid): TlsServer {
    const options: TlsOptions = {
      ...this.options,
      ...pems,
      requestCert: true,
      // `accept` rejects unauthorized clients itself, so that it can say why.
      rejectUnauthorized: false,
      // With no tickets, no session is resumed, and every connection shows its certificate.
      secureOptions: constants.SSL_OP_NO_TICKET,
    };
    return new TlsServer(options, (error) =>
      this.onRejected(undefined, `the handshake failed: ${tlsReason(codeOf(error) ?? 'error')}`),
    );
  }
}
