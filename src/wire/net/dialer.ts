import { connect, isIP, type OnReadOpts, type Socket } from 'node:net';
import type { ConnectionOptions, TLSSocket } from 'node:tls';
import { nodeTls } from '../../support/builtins.js';
import { formatDuration, timeOut, type Clock } from '../../support/clock.js';
import { messageOf } from '../../support/errors.js';
import type { Runtime } from '../../support/runtime.js';
import type { Address } from './address.js';
import { Certificates, type CertificateFiles } from './certificates.js';
import { connectFailure, Failure, NoIdentity } from './failure.js';
import type { Identity } from './identity.js';
import { proxyHeader, type Ends, type ProxyVersion } from './proxy-protocol.js';
import { afterHandshake, runsOver } from './reset.js';
import { principalsOf, type Principals } from './spiffe.js';
import type { Svid } from './svid.js';

/** Silence after which TCP asks whether the peer is still there. */
export const TCP_KEEP_ALIVE_MS = 30_000;

const CLOSED = new Failure('connection_terminated', 'unconnected', 'closed after the handshake');

export interface ClientTls extends CertificateFiles {
  readonly verify: boolean;
  /** False: only the authority is verified. */
  readonly verifyName?: boolean;
  readonly serverName?: string | undefined;
}

export interface ClientMtls {
  readonly identity: Identity;
  /** Patterns of the identities that the server may have. */
  readonly peers: readonly string[];
  /** Sent as SNI, and not looked for in the certificate. */
  readonly serverName?: string | undefined;
}

export interface DialOptions {
  readonly timeoutMs: number;
  readonly tls?: ClientTls | false;
  /** It is around the whole connection, and takes the place of `tls` there. */
  readonly mtls?: ClientMtls | undefined;
  readonly proxyProtocol?: ProxyVersion | undefined;
}

export interface Purpose {
  readonly alpn?: 'http/1.1' | 'h2';
  /** For the PROXY header, where the connection is one client's own. */
  readonly client?: Ends;
  /** Without TLS, takes what is read in place of the socket's stream. */
  readonly onread?: OnReadOpts;
}

/** Opens connections, with or without TLS, under one time-out. */
export class Dialer {
  readonly #certificates: Certificates | undefined;
  readonly #isExpected: Principals;

  constructor(
    private readonly options: DialOptions,
    private readonly runtime: Pick<Runtime, 'clock' | 'log'>,
  ) {
    this.#certificates = options.tls ? new Certificates(options.tls, runtime) : undefined;
    this.#isExpected = principalsOf(options.mtls?.peers ?? []);
  }

  get secure(): boolean {
    return this.#certificates !== undefined || this.isMutual;
  }

  get isMutual(): boolean {
    return this.options.mtls !== undefined;
  }

  get clock(): Clock {
    return this.runtime.clock;
  }

  get timeoutMs(): number {
    return this.options.timeoutMs;
  }

  /** For a connection that carries its own TLS, if any. It has no `tls`, but keeps `mtls`. */
  plain(): Dialer {
    return new Dialer({ ...this.options, tls: false }, this.runtime);
  }

  /** Rejects with a `Failure`. The signal matters only until the connection is made. */
  dial(address: Address, signal: AbortSignal, purpose: Purpose = {}): Promise<Socket> {
    const { identity } = this.options.mtls ?? {};
    const own = identity?.svid;
    if (identity && !own) return Promise.reject(new NoIdentity(identity.lack));
    return new Promise((resolve, reject) => {
      const carrier = this.#connect(address, purpose);
      let socket = carrier;
      const settle = (): void => {
        timer.cancel();
        signal.removeEventListener('abort', abandon);
      };
      const fail = (error: unknown): void => {
        settle();
        socket.destroy();
        reject(connectFailure(error));
      };
      const abandon = (): void =>
        fail(new Failure('connection_terminated', 'unconnected', 'given up'));
      const timer = timeOut(this.clock, this.timeoutMs, () => {
        const message = `no connection within ${formatDuration(this.timeoutMs)}`;
        fail(new Failure('connection_timeout', 'unconnected', message));
      });

      let connected = false;
      // Stays for the socket's life, so that an error between two owners cannot end the process.
      const onError = (error: Error): void => {
        if (!connected) fail(error);
      };
      const succeed = (): void => {
        connected = true;
        settle();
        resolve(socket);
      };
      carrier.on('error', onError).once('connect', () => {
        carrier.setNoDelay(true).setKeepAlive(true, TCP_KEEP_ALIVE_MS);
        if (!this.secure) return succeed();
        const secure = (socket = this.#secure(carrier, address, purpose, own));
        const verify = (): void => {
          if (!secure.readable) return fail(CLOSED);
          const objection = identity && own && this.#objectionTo(secure, identity, own);
          if (objection) fail(new Failure('tls_certificate_error', 'unconnected', objection));
          else succeed();
        };
        secure.on('error', onError).once('secureConnect', () => afterHandshake(verify));
      });
      if (signal.aborted) abandon();
      else signal.addEventListener('abort', abandon);
    });
  }

  /** For a protocol that turns TLS on by itself. Nothing if this dialer has no TLS. */
  tlsOptions({ host, name }: Address): ConnectionOptions | undefined {
    const { tls } = this.options;
    if (!tls) return undefined;
    const { pems, context } = this.#certificates?.current() ?? {};
    const servername = tls.serverName ?? name ?? (isIP(host) ? undefined : host);
    const options = { ...pems, secureContext: context, servername, rejectUnauthorized: tls.verify };
    return tls.verifyName === false
      ? { ...options, checkServerIdentity: () => undefined }
      : options;
  }

  #connect({ host, port, path }: Address, { client, onread }: Purpose): Socket {
    const where = path === undefined ? { host, port } : { path };
    const socket = connect(onread && !this.secure ? { ...where, onread } : where);
    const { proxyProtocol } = this.options;
    // TLS waits for what has been written to its socket, so the header goes first and in the clear.
    if (proxyProtocol) socket.write(proxyHeader(proxyProtocol, client));
    return socket;
  }

  #secure(socket: Socket, address: Address, { alpn }: Purpose, own?: Svid): TLSSocket {
    const mutual = own && {
      secureContext: own.context,
      servername: this.options.mtls?.serverName,
      rejectUnauthorized: true,
      // An SVID names a workload, and no host.
      checkServerIdentity: () => undefined,
    };
    const options = { ...(mutual ?? this.tlsOptions(address)), host: address.host, socket };
    const secure = nodeTls().connect({ ...options, ALPNProtocols: alpn ? [alpn] : undefined });
    runsOver(secure, socket);
    return secure;
  }

  #objectionTo(socket: TLSSocket, identity: Identity, own: Svid): string | undefined {
    try {
      const server = identity.verify(socket, own);
      if (this.#isExpected(server)) return undefined;
      return `its identity ${server.id} is not among mtls.peers`;
    } catch (error) {
      return `its certificate ${messageOf(error)}`;
    }
  }
}
