import { X509Certificate } from 'node:crypto';
import type { Socket } from 'node:net';
import type { SecureContext, TlsOptions } from 'node:tls';
import type { ServerTlsConfig } from '../../config/schema/tls.js';
import { isHostName } from '../../wire/net/address.js';
import { Certificates, type Pems } from '../../wire/net/certificates.js';
import { codeOf } from '../../support/errors.js';
import { at } from '../../support/lookup.js';
import type { Runtime } from '../../support/runtime.js';
import { TlsServer, type OnSecure } from './tls-server.js';

/** Terminates a port's `tls`, with the current certificates. */
export class TlsTerminator {
  /** The first entry's settings, which hold for the whole port. */
  readonly #config: ServerTlsConfig;
  readonly #certificates: readonly Certificates[];
  readonly #parsed = new WeakMap<Pems, X509Certificate>();
  #current: { readonly pems: Pems; readonly server: TlsServer } | undefined;

  constructor(
    entries: readonly ServerTlsConfig[],
    private readonly options: TlsOptions,
    private readonly runtime: Runtime,
  ) {
    const { ca } = (this.#config = at(entries, 0));
    this.#certificates = entries.map((entry) => new Certificates({ ...entry, ca }, runtime));
  }

  accept(socket: Socket, onSecure: OnSecure): void {
    const { pems } = at(this.#certificates, 0).current();
    if (pems !== this.#current?.pems) this.#current = { pems, server: this.#serverWith(pems) };
    this.#current.server.accept(socket, (secure) => {
      // An optional client certificate may be absent, but not invalid.
      if (pems.ca && !secure.authorized && secure.getPeerX509Certificate()) secure.destroy();
      else onSecure(secure);
    });
  }

  /** Picks the certificate for an SNI name. An exact match goes before a wildcard. */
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

  #serverWith(pems: Pems): TlsServer {
    const { ca, clientAuth, minVersion } = this.#config;
    const requestCert = ca !== undefined;
    const options: TlsOptions = {
      ...this.options,
      ...pems,
      minVersion,
      SNICallback:
        this.#certificates.length > 1
          ? (name, use) => use(null, this.#contextFor(name))
          : undefined,
      requestCert,
      rejectUnauthorized: requestCert && clientAuth !== 'optional',
    };
    return new TlsServer(options, (error) =>
      this.runtime.log.debug({ reason: codeOf(error) }, "a client's TLS handshake failed"),
    );
  }
}
