import type { ClientHttp2Session, ClientHttp2Stream, OutgoingHttpHeaders } from 'node:http2';
import type { Socket } from 'node:net';
import { CONNECTION_WINDOW_BYTES, REFUSED_STREAM, SESSION_OPTIONS } from '../streams.js';
import { followWindow, whenIdle } from '../session.js';
import { authorityOf, type Address } from '../../net/address.js';
import { connectFailure, Failure } from '../../net/failure.js';
import { nodeHttp2 } from '../../../support/builtins.js';
import { codeOf } from '../../../support/errors.js';
import { Watchdog } from '../../../support/clock.js';
import { ResetBudget } from '../reset-budget.js';
import { Liveness, type Probed } from './liveness.js';
import type { Link } from '../../http/transport.js';

/** Streams on one connection, whatever more the server allows. */
const MAX_STREAMS = 1000;
/** Stream numbers end at 2^31; a connection retires well before. */
const LAST_STREAM_ID = 2 ** 30;

const NOT_HTTP2 = ['http_protocol_error', 'unconnected', 'it does not speak HTTP/2'] as const;

/** The backend has answered the handshake, and not in HTTP/2. */
export class NotHttp2 extends Failure {
  constructor() {
    super(...NOT_HTTP2);
  }
}

/** An HTTP/2 connection to a backend whose settings, and so whose stream limit, are known. */
export class Http2Connection implements Probed {
  hasAnswered = false;
  /** Another connection to its backend was made while it was silent. */
  isSuperseded = false;
  onSilent: () => void = () => undefined;
  readonly liveness: Liveness;
  readonly #resets = new ResetBudget();
  /** It takes no new stream, and closes after the last. */
  #isRetired = false;
  #streams = 0;
  #lastAcceptedId = Infinity;
  readonly #restartIdle: () => void;

  private constructor(
    readonly session: ClientHttp2Session,
    private readonly socket: Socket,
    private readonly link: Link,
  ) {
    this.liveness = new Liveness(this, link.dialer.clock);
    session.once('close', () => this.liveness.stop());
    session.setLocalWindowSize(CONNECTION_WINDOW_BYTES);
    session.on(
      'goaway',
      (_code: number, lastStreamId: number) => (this.#lastAcceptedId = lastStreamId),
    );
    this.#restartIdle = whenIdle(session, link.keepAliveMs, link.dialer.clock, () =>
      this.closeIfIdle(),
    );
    if (link.memory) followWindow(session, link.memory);
  }

  /** Rejects with a `Failure`. */
  static async open(address: Address, link: Link, signal: AbortSignal): Promise<Http2Connection> {
    const { dialer } = link;
    const socket = await dialer.dial(address, signal, { alpn: 'h2' });
    const session = nodeHttp2().connect(
      `${dialer.secure ? 'https' : 'http'}://${authorityOf(address)}`,
      {
        ...SESSION_OPTIONS,
        createConnection: () => socket,
      },
    );
    return new Promise((resolve, reject) => {
      const fail = (failure: Failure): void => {
        settle();
        session.destroy();
        socket.destroy();
        reject(failure);
      };
      const notHttp2 = (): void =>
        fail(socket.bytesRead > 0 && !signal.aborted ? new NotHttp2() : new Failure(...NOT_HTTP2));
      const onError = (error: Error): void =>
        codeOf(error)?.startsWith('ERR_HTTP2') ? notHttp2() : fail(connectFailure(error));
      const watchdog = new Watchdog(dialer.clock, () =>
        fail(new Failure('connection_timeout', 'unconnected', 'no HTTP/2 handshake in time')),
      );
      watchdog.expectWithin(dialer.timeoutMs);
      const settle = (): void => {
        watchdog.stop();
        signal.removeEventListener('abort', notHttp2);
        // From here on, each stream reports its own end.
        session.off('close', notHttp2).off('error', onError);
      };

      signal.addEventListener('abort', notHttp2);
      session.on('error', () => undefined);
      session.on('error', onError).on('close', notHttp2);
      session.once('remoteSettings', () => {
        settle();
        resolve(new Http2Connection(session, socket, link));
      });
    });
  }

  get hasRoom(): boolean {
    if (this.#isRetired || this.session.closed || this.lost || this.liveness.isSilent) return false;
    const limit = this.session.remoteSettings.maxConcurrentStreams ?? MAX_STREAMS;
    return this.#streams < Math.min(limit, MAX_STREAMS);
  }

  get bytesRead(): number {
    return this.socket.bytesRead;
  }

  get isBusy(): boolean {
    return this.#streams > 0;
  }

  /** Settings are acknowledged as a ping is, but a gRPC server sends away a client that pings often. */
  probe(): void {
    this.isSuperseded = false;
    if (!this.session.destroyed) this.session.settings({});
  }

  /** We have reset a stream. */
  onReset(): void {
    this.#resets.spend(this.link.dialer.clock.now());
    if (!this.#resets.covers(this.#streams)) this.#isRetired = true;
  }

  get lost(): boolean {
    return this.session.destroyed || this.socket.destroyed;
  }

  open(headers: OutgoingHttpHeaders, hasBody: boolean): ClientHttp2Stream {
    const stream = this.session.request(headers, { endStream: !hasBody, waitForTrailers: hasBody });
    this.#streams++;
    this.liveness.expect();
    stream.on('close', this.#onStreamClosed);
    if ((stream.id ?? 0) > LAST_STREAM_ID) this.#isRetired = true;
    return stream;
  }

  /** Whether the server has said that it did not process this stream (RFC 9113, 8.7). */
  declined({ rstCode, id = Infinity }: ClientHttp2Stream): boolean {
    return rstCode === REFUSED_STREAM || id > this.#lastAcceptedId;
  }

  closeIfIdle(): void {
    if (this.#streams === 0) this.close();
  }

  readonly #onStreamClosed = (): void => {
    if (--this.#streams > 0) return;
    // Not at once, since the last reset is still to be written.
    if (this.#isRetired) this.session.close();
    this.#restartIdle();
  };

  close(): void {
    this.session.destroy();
    // A frozen peer never acknowledges the goodbye.
    setImmediate(() => this.socket.destroy());
  }
}
