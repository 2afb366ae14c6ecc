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
import { proxyHeader, type ConnectionAddresses, type ProxyVersion } from './proxy-protocol.js';
import { afterHandshake, registerTlsSocket } from './reset.js';
import { principalsOf, type Principals } from './spiffe.js';
import type { Svid } from './svid.js';

/** The idle time after which TCP sends keep-alive probes. */
export const TCP_KEEP_ALIVE_MS = 30_000;

const CLOSED = new Failure('connection_terminated', 'unconnected', 'closed after the handshake');

export interface ClientTls extends CertificateFiles {
  readonly verify: boolean;
  /** If false, the certificate chain is verified but the host name is not. */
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
  /** Wraps the whole connection, and replaces `tls` at that layer. */
  readonly mtls?: ClientMtls | undefined;
  readonly proxyProtocol?: ProxyVersion | undefined;
}

export interface ConnectOptions {
  readonly alpn?: 'http/1.1' | 'h2';
  /** The addresses for the PROXY header, if the connection serves a single client. */
  readonly client?: ConnectionAddresses;
  /** Receives reads directly, bypassing the socket's stream. Ignored with TLS. */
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

  /** A dialer without `tls`, for protocols that negotiate their own. It keeps `mtls`. */
  plain(): Dialer {
    return new Dialer({ ...this.options, tls: false }, this.runtime);
  }

  /** Rejects with a `Failure`. The signal matters only until the connection is made. */
  dial(
    address: Address,
    signal: AbortSignal,
    connectOptions: ConnectOptions = {},
  ): Promise<Socket> {
    const { identity } = this.options.mtls ?? {};
    const own = identity?.svid;
    if (identity && !own) return Promise.reject(new NoIdentity(identity.lack));
    return new Promise((resolve, reject) => {
      const tcp = this.#connect(address, connectOptions);
      let socket = tcp;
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
      // This listener is never removed, so that an error while the socket changes owner cannot crash the process.
      const onError = (error: Error): void => {
        if (!connected) fail(error);
      };
      const succeed = (): void => {
        connected = true;
        settle();
        resolve(socket);
      };
      tcp.on('error', onError).once('connect', () => {
        tcp.setNoDelay(true).setKeepAlive(true, TCP_KEEP_ALIVE_MS);
        if (!this.secure) return succeed();
        const secure = (socket = this.#secure(tcp, address, connectOptions, own));
        const verify = (): void => {
          if (!secure.readable) return fail(CLOSED);
          const problem = identity && own && this.#peerProblem(secure, identity, own);
          if (problem) fail(new Failure('tls_certificate_error', 'unconnected', problem));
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

  #connect({ host, port, path }: Address, { client, onread }: ConnectOptions): Socket {
    const where = path === undefined ? { host, port } : { path };
    const socket = connect(onread && !this.secure ? { ...where, onread } : where);
    const { proxyProtocol } = this.options;
    // TLS waits for what has been written to its socket, so the header goes first and in the clear.
    if (proxyProtocol) socket.write(proxyHeader(proxyProtocol, client));
    return socket;
  }

  #secure(socket: Socket, address: Address, { alpn }: ConnectOptions, own?: Svid): TLSSocket {
    const mutual = own && {
      secureContext: own.context,
      servername: this.options.mtls?.serverName,
      rejectUnauthorized: true,
      // An SVID names a workload, and no host.
      checkServerIdentity: () => undefined,
    };
    const options = { ...(mutual ?? this.tlsOptions(address)), host: address.host, socket };
    const secure = nodeTls().connect({ ...options, ALPNProtocols: alpn ? [alpn] : undefined });
    registerTlsSocket(secure, socket);
    return secure;
  }

  #peerProblem(socket: TLSSocket, identity: Identity, own: Svid): string | undefined {
    try {
      const server = identity.verify(socket, own);
      if (this.#isExpected(server)) return undefined;
      return `its identity ${server.id} is not among mtls.peers`;
    } catch (error) {
      return `its certificate ${messageOf(error)}`;
    }
  }
}
